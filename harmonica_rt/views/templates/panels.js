// The page's figures and words. Text only ever enters through textContent and title, so it cannot inject HTML.

const FULL_BAR_HZ = 40, FIRING_HZ = 2;
const $ = (id) => document.getElementById(id);
const copies = (id, count) => Array.from({ length: count }, () => $(id).content.firstElementChild.cloneNode(true));
const fixed = (value, digits) => value?.toFixed(digits) ?? "–";
const shortCount = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const channelName = ({ labels }, channel) => (labels[channel] ? `${channel} “${labels[channel]}”` : `${channel}`);

function median(values) {
  const ordered = [...values].sort((a, b) => a - b);
  return ordered.length ? (ordered[(ordered.length - 1) >> 1] + ordered[ordered.length >> 1]) / 2 : undefined;
}

function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function showFigure(element, text, alarm = false) {
  write(element, text);
  element.parentElement.classList.toggle("alarm", alarm);
}

function showBar(cell, value, digits, full) {
  write(cell.firstChild, fixed(value, digits));
  cell.lastChild.style.transform = `scaleX(${Math.min((value ?? 0) / full, 1)})`;
}

function showState(state, words, details) {
  document.body.dataset.state = state;
  document.body.style.setProperty("--tone", `var(--${state})`);
  document.title = `${words.toUpperCase()}: harmonica-rt monitor`;
  write($("state"), words);
  write($("details"), details.join("\n"));
}

// A model that was calibrated without an angle follows a pose, which runs from 0 to 1.
function rangesOf({ angle_ranges: ranges, pose_dimensions: dimensions }) {
  return ranges.length ? ranges : Array.from({ length: dimensions }, () => [0, 1]);
}

function layOut(model) {
  const { units, channel_count: channels } = model, ranges = rangesOf(model);
  const outputs = Object.keys(model.output_ranges).length;
  const counts = { units: units.length, strips: outputs + ranges.length, across: 8 * Math.ceil(Math.sqrt(channels) / 8) };
  for (const [name, count] of Object.entries(counts)) document.body.style.setProperty(`--${name}`, count);
  write($("name"), model.name);
  $("rows").replaceChildren(...copies("row", units.length));
  units.forEach((unit, index) => {
    const row = $("rows").children[index];
    write(row.firstChild, `${unit}`);
    const figures = `estimated F1 ${fixed(model.quality[index], 3)}, delay ${fixed(model.delay_ms[index], 1)} ms`;
    row.title = `Unit ${unit} ${model.grids[index]}\n${figures}`;
  });
  $("outputs").replaceChildren(...copies("output", outputs));
  $("try").disabled = !outputs;
  $("angles").replaceChildren(...copies("angle", ranges.length));
  const cell = (_, channel) => Object.assign(document.createElement("i"), { title: channelName(model, channel) });
  $("channels").replaceChildren(...Array.from({ length: channels }, cell));
}

// With no status, every figure is blanked. Gives the units that are set aside for their health.
function showFigures(model, status, missed, statuses) {
  document.body.classList.toggle("blind", !status);
  const { state: learner, moved } = status?.adaptation ?? { state: "frozen" };
  showFigure($("adapting"), status ? learner : "–", ["paused", "behind", "failed"].includes(learner));
  showFigure($("moved"), moved?.length ? `${fixed(100 * median(moved), 0)}%` : "–");
  const firing = status?.rates_hz.filter((rate) => rate >= FIRING_HZ).length;
  const lags = status ? statuses.flatMap(({ lag_ms }) => lag_ms ?? []) : [];
  showFigure($("firing"), status ? `${firing} / ${status.units.length}` : "–");
  showFigure($("health"), fixed(median(status?.health.filter((health) => health != null) ?? []), 2));
  showFigure($("lag"), fixed(status?.lag_ms, 1));
  showFigure($("worst-lag"), fixed(lags.length ? Math.max(...lags) : null, 1));
  for (const name of ["lost_samples", "dropped_samples", "withheld_spikes", "missed"]) {
    const count = status && { ...status.counters, missed }[name];
    showFigure($(name), status ? shortCount.format(count) : "–", count > 0);
  }
  showChannels(model, status?.bad_channels);
  showAngles(model, status);
  showOutputs(model, status);
  const outOfView = new Set(status?.out_of_view);
  const setAside = new Set(status?.set_aside.filter((unit) => !outOfView.has(unit)));
  showFigure($("drive"), fixed(status?.drive, 2));
  showFigure($("aside"), status ? `${setAside.size} / ${status.units.length}` : "–", setAside.size > 0);
  [...$("rows").children].forEach((row, index) => {
    showBar(row.children[2], status?.rates_hz[index], 1, FULL_BAR_HZ);
    showBar(row.children[3], status?.health[index], 2, 1);
    row.classList.toggle("set-aside", setAside.has(model.units[index]));
    row.classList.toggle("out-of-view", outOfView.has(model.units[index]));
  });
  return setAside;
}

function showOutputs(model, status) {
  showFigure($("usable"), status ? (status.usable ? "usable" : "unusable") : "–", status?.usable === false);
  showFigure($("amplitude-share"), status ? `${fixed(100 * status.amplitude_share, 0)}%` : "–");
  Object.entries(model.output_ranges).forEach(([name, [low, high]], index) => {
    const [figure, caption] = $("outputs").children[index].lastChild.children;
    showFigure(figure, fixed(status?.usable ? status.outputs[name] : null, high - low < 10 ? 2 : 1));
    write(caption, name);
  });
}

function showAngles(model, status) {
  const ranges = rangesOf(model), hasAngle = model.angle_ranges.length > 0;
  const unit = hasAngle && model.angle_unit ? ` (${model.angle_unit})` : "";
  const origin = status?.angle_source === "estimate" ? "estimated from the EMG"
    : status?.pose.length ? "measured; blue: estimated" : "measured";
  ranges.forEach(([low, high], dof) => {
    const [figure, caption] = $("angles").children[dof].lastChild.children;
    const value = status?.[hasAngle ? "angle" : "pose"][dof] ?? undefined;
    showFigure(figure, fixed(value, high - low < 10 ? 2 : 1), value < low || value > high);
    const name = `${hasAngle ? "angle" : "pose"}${ranges.length > 1 ? ` ${dof}` : ""}`;
    write(caption, `${name}${unit}, ${origin}\nshaded: the calibrated range`);
  });
}

function showChannels(model, bad) {
  showFigure($("bad-count"), bad ? `${bad.length} / ${model.channel_count}` : "–", bad?.length > 0);
  write($("bad-names"), bad?.map((channel) => channelName(model, channel)).join(", ") ?? "");
  [...$("channels").children].forEach((cell, channel) => cell.classList.toggle("bad", !!bad?.includes(channel)));
}

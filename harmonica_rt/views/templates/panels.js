// The page's figures and words. Text only ever enters through textContent and title, so it cannot inject HTML.

const FIRING_HZ = 2;
const $ = (id) => document.getElementById(id);
const copies = (id, count) => Array.from({ length: count }, () => $(id).content.firstElementChild.cloneNode(true));
const fixed = (value, digits) => value?.toFixed(digits) ?? "–";
const percentage = (share) => (share == null ? "–" : `${fixed(100 * share, 0)}%`);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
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

function showState(state, words, details) {
  document.body.dataset.state = state;
  document.body.style.setProperty("--tone", `var(--${state})`);
  write($("state"), words);
  write($("details"), details.join("\n"));
}

// A model that was calibrated without an angle follows a pose, which runs from 0 to 1.
function rangesOf({ angle_ranges: ranges, pose_dimensions: dimensions }) {
  return ranges.length ? ranges : Array.from({ length: dimensions }, () => [0, 1]);
}

function layOut(model) {
  const { channel_count: channels, electrode_places: places } = model, ranges = rangesOf(model);
  const outputs = Object.keys(model.output_ranges).length;
  const extent = (axis) => 1 + Math.max(...places.map((place) => place[axis]));
  const square = 8 * Math.ceil(Math.sqrt(channels) / 8);
  const [down, across] = places.length ? [extent(0), extent(1)] : [square, square];
  const counts = { strips: outputs + ranges.length, down, across };
  for (const [name, count] of Object.entries(counts)) document.body.style.setProperty(`--${name}`, count);
  write($("name"), model.name);
  $("outputs").replaceChildren(...copies("output", outputs));
  $("angles").replaceChildren(...copies("angle", ranges.length));
  const cell = (_, channel) => Object.assign(document.createElement("i"), { title: channelName(model, channel) });
  $("channels").replaceChildren(...Array.from({ length: channels }, cell));
  places.forEach(([row, column], channel) => ($("channels").children[channel].style.gridArea = `${row + 1} / ${column + 1}`));
}

// With no status every figure is blank, and so is each one that the status gives as null.
function showFigures(model, status, missed, statuses) {
  const isDecoding = status?.drive != null, ofAll = (count) => (isDecoding ? `${count} / ${status.units.length}` : "–");
  document.body.classList.toggle("blind", !isDecoding);
  const { state: learner, moved } = status?.adaptation ?? { state: "frozen" };
  showFigure($("adapting"), isDecoding ? learner : "–", ["paused", "behind", "failed"].includes(learner));
  showFigure($("moved"), percentage(median(moved ?? [])));
  showFigure($("firing"), ofAll(status?.rates_hz.filter((rate) => rate >= FIRING_HZ).length));
  showFigure($("health"), fixed(median(status?.health.filter((health) => health != null) ?? []), 2));
  const aside = status?.set_aside?.filter((unit) => !status.out_of_view.includes(unit)).length;
  showFigure($("aside"), ofAll(aside), aside > 0);
  showFigure($("drive"), fixed(status?.drive, 2));
  const lags = status?.lag_ms == null ? [] : statuses.flatMap(({ lag_ms }) => lag_ms ?? []);
  showFigure($("lag"), fixed(status?.lag_ms, 1));
  showFigure($("worst-lag"), fixed(lags.length ? Math.max(...lags) : null, 1));
  for (const name of ["lost_samples", "dropped_samples", "withheld_spikes", "missed"]) {
    const count = status && { ...status.counters, missed }[name];
    showFigure($(name), status ? shortCount.format(count) : "–", count > 0);
  }
  showChannels(model, status?.bad_channels);
  showAngles(model, status);
  showOutputs(model, status);
}

function showOutputs(model, status) {
  showFigure($("usable"), status ? (status.usable ? "usable" : "unusable") : "–", status?.usable === false);
  showFigure($("amplitude-share"), percentage(status?.amplitude_share));
  Object.entries(model.output_ranges).forEach(([name, [low, high]], index) => {
    const [figure, caption] = $("outputs").children[index].lastChild.children;
    showFigure(figure, fixed(status?.usable ? status.outputs[name] : null, high - low < 10 ? 2 : 1));
    write(caption, name);
  });
}

function showAngles(model, status) {
  const ranges = rangesOf(model), hasAngle = model.angle_ranges.length > 0;
  const unit = hasAngle && model.angle_unit ? ` (${model.angle_unit})` : "";
  const origin = status?.angle_source === "estimate" ? ", estimated from the EMG"
    : status?.pose.length ? ", measured; blue is estimated" : ", measured";
  ranges.forEach(([low, high], dof) => {
    const [figure, caption] = $("angles").children[dof].lastChild.children;
    const value = status?.[hasAngle ? "angle" : "pose"][dof] ?? undefined;
    showFigure(figure, fixed(value, high - low < 10 ? 2 : 1), value < low || value > high);
    const name = `${hasAngle ? "angle" : "pose"}${ranges.length > 1 ? ` ${dof}` : ""}`;
    write(caption, `${name}${unit}${value == null ? "" : origin}`);
    caption.title = "The shaded band is the calibrated range.";
  });
}

function showChannels(model, bad) {
  showFigure($("bad-count"), bad ? `${bad.length} / ${model.channel_count}` : "–", bad?.length > 0);
  write($("bad-names"), bad?.map((channel) => channelName(model, channel)).join(", ") ?? "");
  [...$("channels").children].forEach((cell, channel) => cell.classList.toggle("bad", !!bad?.includes(channel)));
}

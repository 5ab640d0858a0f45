// What the participant sees: a calibration's cues, or afterwards a target to follow with the outputs.

const TRIAL_S = 6, REST_S = 2, RAMP_S = 0.7, TRIAL_LEVELS = [0.5, 0.25, 0.65]; // shares of an output's range
const AIM_WIDTH = 0.14, FULL_EFFORT = 1.5, STEADY = [0.7, 1.4];

// A gauge has a name, a band to aim at and a bar, each as [from, to] in shares of its width.
function showStage(cue, advice, gauges) {
  $("stage").hidden = false;
  write($("cue"), cue);
  write($("advice"), advice);
  if ($("gauges").children.length !== gauges.length) $("gauges").replaceChildren(...copies("gauge", gauges.length));
  gauges.forEach(({ name, aim, bar, isOnTarget }, index) => {
    const gauge = $("gauges").children[index], [label, track] = gauge.children;
    write(label, name);
    gauge.classList.toggle("on-target", !!isOnTarget);
    [aim, bar].forEach((span, part) => {
      const [from, to] = span.map((end) => 100 * Math.min(Math.max(end, 0), 1)).sort((a, b) => a - b);
      Object.assign(track.children[part].style, { left: `${from}%`, width: `${to - from}%` });
    });
  });
}

function showGuide({ cue, asked, effort, position, left_s: leftS, next_cue: nextCue }) {
  const [low, high] = STEADY.map((share) => share * asked), isKnown = effort != null && asked > 0;
  const push = !isKnown ? "" : effort < low ? "push harder" : effort > high ? "ease off" : "steady";
  const following = nextCue && (!isKnown || leftS < REST_S) ? `${nextCue} in ${Math.ceil(leftS)}` : push;
  const aim = [low / FULL_EFFORT, high / FULL_EFFORT], bar = [0, (effort ?? 0) / FULL_EFFORT];
  const place = 0.94 * (position ?? 0);
  $("leave").hidden = true;
  showStage(cue, following, [
    { name: "effort", aim, bar, isOnTarget: push === "steady" },
    { name: "joint", aim: [0, 0], bar: [place, place + 0.06] },
  ]);
}

// Each output in turn is asked for, and one of two signs in both directions.
class Following {
  startS = performance.now() / 1000;
  squares = 0;
  count = 0;

  show(ranges, values) {
    const outputs = Object.entries(ranges), seconds = performance.now() / 1000 - this.startS;
    const tasks = outputs.flatMap(([name, ends]) => ends.filter((end) => end).map((end) => ({ name, end })));
    const trial = Math.floor(seconds / TRIAL_S), sinceS = seconds - trial * TRIAL_S, task = tasks[trial % tasks.length];
    const rise = Math.min(Math.max(Math.min(sinceS - REST_S, TRIAL_S - sinceS) / RAMP_S, 0), 1);
    const wanted = rise * task.end * TRIAL_LEVELS[Math.floor(trial / tasks.length) % TRIAL_LEVELS.length];
    const gauges = outputs.map(([name, [low, high]], index) => {
      const place = (value) => (value - low) / (high - low);
      const target = place(name === task.name ? wanted : 0), level = place(values?.[index] ?? 0);
      if (values) Object.assign(this, { squares: this.squares + (level - target) ** 2, count: this.count + 1 });
      const aim = [target - AIM_WIDTH / 2, target + AIM_WIDTH / 2];
      return { name, aim, bar: [place(0), level], isOnTarget: values && Math.abs(level - target) < AIM_WIDTH / 2 };
    });
    const error = `off by ${fixed(100 * Math.sqrt(this.squares / (this.count || 1)), 0)}% of the range so far`;
    $("leave").hidden = false;
    showStage(sinceS < REST_S ? "rest" : task.name, values ? error : "the outputs are not usable", gauges);
  }
}

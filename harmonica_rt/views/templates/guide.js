// A guided calibration's screens. The recorder has chosen the words.

const FULL_EFFORT = 1.5, ANNOUNCED_S = 3;
const GUIDE_TONES = { paused: "paused", stopped: "paused", failed: "paused", done: "done", fitting: "done", finished: "done" };
const hasEnded = ({ phase }) => ["done", "stopped", "finished", "failed"].includes(phase);

function showGuide(guide) {
  const { phase, cue, instruction, step, steps, progress, left_s: leftS, next_cue: nextCue } = guide;
  showStage({
    tone: GUIDE_TONES[phase], cue, instruction,
    step: step ? `Step ${step} of ${steps}` : "",
    progress: step || phase === "fitting" ? progress : undefined,
    scene: { gauges: step ? [effortGauge(guide), pacer(guide)] : [] },
    next: nextCue && leftS <= ANNOUNCED_S ? `Next: ${nextCue} in ${Math.ceil(leftS)}` : "",
    buttons: phase === "ready" ? ["start"] : hasEnded(guide) ? ["leave"] : [],
  });
}

function effortGauge({ asked, effort, advice }) {
  return {
    caption: advice ? `Your effort: ${advice}` : "Your effort",
    aim: effort == null ? null : STEADY.map((share) => (share * asked) / FULL_EFFORT),
    bar: [0, (effort ?? 0) / FULL_EFFORT],
    isOnTarget: advice === "steady",
  };
}

function pacer({ phase, position }) {
  const caption = phase === "hold" ? "Move the joint with the dot, from end to end" : "Keep the joint still";
  return { caption, cursor: position };
}

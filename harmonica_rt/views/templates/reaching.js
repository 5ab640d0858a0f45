// The target-reaching test: an instruction, a fixed run of targets with a rest before each, and a score.
// Its clock is that of the outputs' messages, so neither a slow page nor a fault costs the participant time.

const REST_S = 2;

class ReachingTest {
  hasStarted = false;
  trials = []; // that are over
  pauses = 0;
  #trial = null; // none in a rest
  #restedS = 0;

  constructor(model) {
    this.model = model;
    this.motor = new Motor(model.output_ranges);
    this.targets = targetsFor(this.motor.axes);
  }

  get isOver() {
    return this.trials.length === this.targets.length;
  }

  suits({ name, output_ranges: ranges }) {
    return name === this.model.name && JSON.stringify(ranges) === JSON.stringify(this.model.output_ranges);
  }

  // A target that a fault has cut short is asked for again.
  interrupt() {
    if (this.#trial) this.pauses++;
    this.#trial = null;
    this.#restedS = 0;
  }

  move(values, seconds) {
    if (!values) return this.interrupt();
    this.motor.move(values, seconds);
    if (!this.hasStarted || this.isOver) return;
    if (!this.#trial) {
      this.motor.reset();
      this.#restedS += seconds;
      if (this.#restedS >= REST_S) this.#trial = new Trial(this.targets[this.trials.length]);
      return;
    }
    this.#trial.add(this.motor.places, seconds);
    if (this.#trial.isOver) {
      this.trials.push(this.#trial);
      this.#trial = null;
      this.#restedS = 0;
    }
  }

  // `faults` are the daemon's sentences, whatever their reasons.
  show(isUsable, faults) {
    if (this.isOver) return showStage(this.#scoreScreen());
    const count = this.targets.length, done = this.trials.length;
    const course = this.hasStarted ? { step: `Target ${done + 1} of ${count}`, progress: done / count } : {};
    const screen = !isUsable ? PAUSED : !this.hasStarted ? this.#introduction() : this.#trial ? this.#reaching() : this.#resting();
    showStage({ buttons: ["leave"], fault: faults.join(" "), ...course, ...screen });
  }

  #introduction() {
    const what = this.motor.axes[0].isHand ? "Open and close the hand" : "Tense the muscle";
    return {
      cue: "Target test", scene: this.motor.scene(), buttons: ["start", "leave"],
      instruction: `${what} to bring the dot into the yellow band, and keep it there for ${DWELL_S} second. `
        + `There are ${this.targets.length} targets, with ${LIMIT_S} seconds for each. Try it now, before you start.`,
    };
  }

  #resting() {
    const last = this.trials.at(-1), verdict = !last ? "" : last.isHeld ? "Reached. " : "The time was up. ";
    const next = `Next: ${wordFor(this.targets[this.trials.length])} in ${Math.ceil(REST_S - this.#restedS)}`;
    return { cue: "rest", instruction: `${verdict}Let the muscles go slack.`, scene: this.motor.scene(), next };
  }

  #reaching() {
    const { target, enteredS } = this.#trial;
    const instruction = target.axis.isHand ? "Bring the dot into the band, and then relax." : "Bring the dot into the band, and hold it there.";
    return { cue: wordFor(target), instruction, scene: this.motor.scene(target.wanted, REACH), next: enteredS == null ? "" : "Stay there" };
  }

  #idle() {
    return (this.idleTrials ??= this.targets.map((target) => idleTrial(target, this.model.output_ranges)));
  }

  #scoreScreen() {
    const scores = [this.trials, this.#idle()].map(scoreOf), row = (name, text) => [name, ...scores.map(text)];
    return {
      tone: "done", cue: "Done, relax", buttons: ["save", "leave"],
      instruction: this.pauses ? `Targets that were begun again after a fault: ${this.pauses}.` : "The test is complete.",
      score: [
        ["", "you", "doing nothing"],
        row("Targets reached", ({ success }) => percentage(success)),
        row("Time to target, s", ({ timeS }) => fixed(timeS, 1)),
        row("Overshoots per target", ({ overshoots }) => fixed(overshoots, 1)),
        row("Mean distance from the target", ({ distance }) => percentage(distance)),
      ],
    };
  }

  // A row for each target, and then one for all of them, first as they went and then for doing nothing.
  save() {
    const figures = (trials) => Object.values(scoreOf(trials)).map((value) => value?.toFixed(3) ?? "");
    const rowsOf = (who, trials) => [
      ...trials.map((trial, index) => [who, index + 1, csvText(trial.target.axis.name), trial.target.place.toFixed(2), ...figures([trial])]),
      [who, "all", "", "", ...figures(trials)],
    ].map((row) => [csvText(this.model.name), ...row]);
    const head = ["model", "who", "target", "output", "place", "success", "time_to_target_s", "overshoots", "mean_distance"];
    const lines = [head, ...rowsOf("participant", this.trials), ...rowsOf("doing nothing", this.#idle())];
    const href = `data:text/csv;charset=utf-8,${encodeURIComponent(`\ufeff${lines.join("\r\n")}\r\n`)}`;
    const download = `target-test-${new Date().toISOString().slice(0, 19).replaceAll(":", "")}Z.csv`;
    Object.assign(document.createElement("a"), { href, download }).click();
  }
}

const PAUSED = {
  tone: "paused", cue: "Paused, relax",
  instruction: "The outputs are not usable at present. The test goes on from this target when they are.",
};

function wordFor({ axis, place }) {
  if (axis.isHand) return place > axis.start ? "close" : "open";
  return axis.low < 0 ? `${axis.name} ${place < 0 ? "←" : "→"}` : axis.name;
}

// A spreadsheet would take text that begins with one of these signs for a formula.
function csvText(text) {
  return `"${text.replace(/^(?=[\s=+\-@])/, "'").replaceAll('"', '""')}"`;
}

// One target of the reaching test: bring every axis within reach of its wanted place, and stay there.

const REACH = 0.08, DWELL_S = 1, LIMIT_S = 10;
const HAND_TARGETS = [0.85, 0.25, 0.7, 0.15, 0.75, 0.3], CURSOR_TARGETS = [0.4, 0.2, 0.6], LEAST_TARGETS = 6;

// The same for every run with these outputs, so that scores can be compared. The other axes are to stay put.
function targetsFor(axes) {
  const placesOf = ({ isHand, low, high }) => isHand ? HAND_TARGETS
    : CURSOR_TARGETS.flatMap((share) => [high, low].filter((end) => end).map((end) => share * end));
  const round = axes
    .flatMap((axis, moved) => placesOf(axis).map((place, turn) => ({ axis, moved, place, turn })))
    .sort((a, b) => a.turn - b.turn)
    .map((target) => ({ ...target, wanted: axes.map(({ start }, index) => (index === target.moved ? target.place : start)) }));
  return Array.from({ length: Math.ceil(LEAST_TARGETS / round.length) }, () => round).flat();
}

class Trial {
  seconds = 0;
  enteredS = null; // when the present stay in the target began
  overshoots = 0; // how often the target was left again, or passed
  #distanceS = 0;
  #side = 0;

  constructor(target) {
    this.target = target;
  }

  add(places, seconds) {
    const misses = this.target.wanted.map((place, index) => places[index] - place), miss = misses[this.target.moved];
    const side = Math.abs(miss) <= REACH ? 0 : Math.sign(miss);
    if (this.seconds && side && side !== this.#side) this.overshoots++;
    this.#side = side;
    this.seconds += seconds;
    this.#distanceS += Math.hypot(...misses) * seconds;
    this.enteredS = misses.every((each) => Math.abs(each) <= REACH) ? this.enteredS ?? this.seconds : null;
  }

  get isHeld() {
    return this.enteredS != null && this.seconds - this.enteredS >= DWELL_S;
  }

  get isOver() {
    return this.isHeld || this.seconds >= LIMIT_S;
  }

  get distance() {
    return this.#distanceS / this.seconds;
  }
}

// The same trial for a participant whose outputs stay at 0.
function idleTrial(target, ranges) {
  const trial = new Trial(target), motor = new Motor(ranges);
  while (!trial.isOver) {
    motor.move(null, LONGEST_MOVE_S);
    trial.add(motor.places, LONGEST_MOVE_S);
  }
  return trial;
}

function scoreOf(trials) {
  const mean = (values) => (values.length ? values.reduce((sum, each) => sum + each, 0) / values.length : null);
  return {
    success: mean(trials.map(({ isHeld }) => +isHeld)),
    timeS: mean(trials.filter(({ isHeld }) => isHeld).map(({ enteredS }) => enteredS)),
    overshoots: mean(trials.map(({ overshoots }) => overshoots)),
    distance: mean(trials.map(({ distance }) => distance)),
  };
}

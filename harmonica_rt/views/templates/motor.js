// What a motor would do. `close` less `open` is a hand's speed, as in the manual's controller. Any other output places a cursor.

const HAND_SPEED = 1.25; // ranges a second, at an output's limit
const HAND_AT_START = 0.5, LONGEST_MOVE_S = 0.1;

// An axis is one thing that moves. Its place is the hand's closure from 0 to 1, or a share of an output's limit.
function axesOf(ranges) {
  const names = Object.keys(ranges), spans = Object.values(ranges);
  const tops = spans.map(([low, high]) => Math.max(high, -low));
  const share = (index) => (values) => values[index] / tops[index];
  const pair = ["open", "close"].map((word) => names.findIndex((name) => name.toLowerCase() === word));
  const hasHand = !pair.includes(-1), [open, close] = pair.map(share);
  const hand = {
    isHand: true, name: "open ↔ close", low: 0, high: 1, start: HAND_AT_START,
    move: (place, values, seconds) => clamp(place + HAND_SPEED * seconds * (close(values) - open(values)), 0, 1),
  };
  const cursors = names.map((name, index) => ({
    name, low: spans[index][0] / tops[index], high: spans[index][1] / tops[index], start: 0,
    move: (_, values) => share(index)(values),
  }));
  return hasHand ? [hand, ...cursors.filter((_, index) => !pair.includes(index))] : cursors;
}

class Motor {
  constructor(ranges) {
    this.axes = axesOf(ranges);
    this.atRest = Object.keys(ranges).map(() => 0);
    this.reset();
  }

  reset() {
    this.places = this.axes.map(({ start }) => start);
  }

  // The outputs are null while they are not usable, which a controller takes for 0.
  move(values, seconds) {
    this.places = this.axes.map((axis, index) => axis.move(this.places[index], values ?? this.atRest, seconds));
  }

  // `wanted` has a place for each axis, and `reach` is how near to it counts.
  scene(wanted, reach) {
    const isNear = (index) => !!wanted && Math.abs(this.places[index] - wanted[index]) <= reach;
    const gauges = this.axes.map(({ name, low, high }, index) => {
      const along = (place) => (place - low) / (high - low);
      const aim = wanted && [along(wanted[index] - reach), along(wanted[index] + reach)];
      return { caption: name, aim, cursor: along(this.places[index]), isOnTarget: isNear(index) };
    });
    const hand = this.axes[0]?.isHand ? { closure: this.places[0], wanted: wanted?.[0], isOnTarget: isNear(0) } : null;
    return { hand, gauges };
  }
}

// A digit has a root, and for each bone a length and its joint's angle in degrees when open and when closed.
const FINGER = { root: [120, 70], bones: [[42, -32, 22], [29, 6, 52], [22, 6, 38]] };
const THUMB = { root: [88, 113], bones: [[34, 62, 22], [29, -16, -14]] };

function digitPath({ root, bones }, closure, [right, down] = [0, 0]) {
  let [x, y] = [root[0] + right, root[1] + down], heading = 0, path = `M${x} ${y}`;
  for (const [length, open, closed] of bones) {
    heading += ((open + closure * (closed - open)) * Math.PI) / 180;
    x += length * Math.cos(heading);
    y += length * Math.sin(heading);
    path += `L${x.toFixed(1)} ${y.toFixed(1)}`;
  }
  return path;
}

function drawHand(picture, { closure, wanted, isOnTarget }) {
  const [ghost, far, middle, near] = picture.children;
  const grip = (each) => digitPath(FINGER, each) + digitPath(THUMB, each);
  picture.classList.toggle("on-target", isOnTarget);
  ghost.setAttribute("d", wanted == null ? "" : grip(wanted));
  far.setAttribute("d", digitPath(FINGER, closure - 0.24, [-8, 0]));
  middle.setAttribute("d", digitPath(FINGER, closure - 0.12, [-3, 0]));
  near.setAttribute("d", grip(closure));
}

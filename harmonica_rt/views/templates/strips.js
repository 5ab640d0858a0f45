// The scrolling strips: raster, outputs, angles and states. Events leave as they scroll out, which bounds the memory.

const GUTTER_PX = 44;
const LONGEST_STEP_S = 0.5; // a longer silence between two statuses is a gap
const rootStyle = getComputedStyle(document.documentElement);
const colour = (name) => rootStyle.getPropertyValue(`--${name}`);
const [SOFT, LINE, INK, BLUE, BAD] = ["soft", "line", "ink", "blue", "bad"].map(colour);

class Strips {
  epoch = null;
  trains = new Map(); // spike times by unit
  statuses = [];
  outputs = [];
  offsetS = 0; // the daemon's clock less the page's

  add({ epoch, events, now }) {
    if (epoch !== this.epoch) Object.assign(this, { epoch, trains: new Map(), statuses: [], outputs: [] });
    const error = now - this.now();
    this.offsetS += Math.abs(error) > 0.3 ? error : 0.05 * error; // eased, or the picture would judder
    for (const event of events) {
      if (event.state) this.statuses.push(event);
      if ("outputs" in event) this.outputs.push(event);
      event.units?.forEach((unit, index) => {
        if (!this.trains.has(unit)) this.trains.set(unit, []);
        this.trains.get(unit).push(event.times[index]);
      });
    }
    for (const times of this.trains.values()) while (times[0] < now - SPAN_S) times.shift();
    for (const events of [this.statuses, this.outputs]) while (events[0]?.sent < now - SPAN_S) events.shift();
  }

  now() {
    return performance.now() / 1000 + this.offsetS;
  }

  // Each row has the time scale of the strips, so a narrow one shows only the last seconds.
  drawRaster(canvas, rows, stripsWidth) {
    const { pen, now } = this.#begin(canvas, false), pxPerS = (stripsWidth - GUTTER_PX) / SPAN_S;
    rows.forEach(({ id, isSetAside, box: { left, top, width, height } }, index) => {
      const right = left + width, tick = Math.round(Math.min(0.72 * height, 30)), thickness = pxPerS > 105 ? 1.5 : 1;
      pen.fillStyle = LINE;
      for (let ago = 0; ago * pxPerS <= width + 1; ago += 2) pen.fillRect(Math.round(right - ago * pxPerS), top, 1, height);
      pen.fillStyle = isSetAside ? BAD : index % 2 ? INK : BLUE;
      for (const time of this.trains.get(id) ?? []) {
        const x = right - (now - time) * pxPerS;
        if (left <= x && x <= right) pen.fillRect(x, top + Math.round((height - tick) / 2), thickness, tick);
      }
    });
  }

  drawOutput(canvas, index, range) {
    this.#drawCourses(canvas, range, this.outputs, [[colour("output"), ({ outputs }) => outputs?.[index]]]);
  }

  drawAngle(canvas, dof, [low, high]) {
    const estimate = ({ pose }) => (pose[dof] == null ? null : low + pose[dof] * (high - low));
    this.#drawCourses(canvas, [low, high], this.statuses, [[BLUE, estimate], [INK, ({ angle }) => angle[dof]]]);
  }

  // Each course has a colour, and a function that gives an event's value or null.
  #drawCourses(canvas, [low, high], events, courses) {
    const { pen, width, height, x } = this.#begin(canvas);
    const y = (value) => Math.min(Math.max(height * (0.85 - (0.7 * (value - low)) / (high - low)), 1), height - 1);
    pen.fillStyle = "#6cb6ff22";
    pen.fillRect(0, y(high), width, y(low) - y(high));
    for (const [strokeStyle, valueOf] of courses) {
      Object.assign(pen, { strokeStyle, lineWidth: 2, lineJoin: "round" });
      pen.beginPath();
      let last = -Infinity;
      for (const event of events) {
        const value = valueOf(event), { sent } = event;
        if (value != null) pen[sent - last < LONGEST_STEP_S ? "lineTo" : "moveTo"](x(sent), y(value));
        last = value == null ? -Infinity : sent;
      }
      pen.stroke();
    }
    pen.clearRect(0, 0, GUTTER_PX, height);
    Object.assign(pen, { fillStyle: SOFT, textAlign: "right" });
    for (const end of [low, high]) pen.fillText(Number(end.toPrecision(3)), GUTTER_PX - 6, y(end));
  }

  // The states of the last seconds stay in sight, since a fault may pass while nobody looks.
  drawTimeline(canvas) {
    const { pen, width, x, now } = this.#begin(canvas, false);
    pen.fillStyle = LINE;
    pen.fillRect(0, 0, width, 12);
    this.statuses.forEach(({ sent, state }, index) => {
      const end = Math.min(this.statuses[index + 1]?.sent ?? now, sent + LONGEST_STEP_S);
      pen.fillStyle = colour(state);
      pen.fillRect(x(sent), 0, x(end) - x(sent) + 1, 12);
    });
    pen.clearRect(0, 0, GUTTER_PX, 12);
    Object.assign(pen, { fillStyle: SOFT, textAlign: "right" });
    pen.fillText("state", GUTTER_PX - 6, 6);
    pen.fillText("now", width, 26);
    pen.textAlign = "center";
    for (let ago = 2; ago <= SPAN_S; ago += 2) pen.fillText(`-${ago} s`, x(now - ago), 26);
  }

  #begin(canvas, ruled = true) {
    const { clientWidth: width, clientHeight: height } = canvas, now = this.now();
    const pixels = [width, height].map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
    const pen = canvas.getContext("2d"), x = (time) => width - ((now - time) / SPAN_S) * (width - GUTTER_PX);
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    Object.assign(pen, { fillStyle: LINE, font: "12px system-ui, sans-serif", textBaseline: "middle" });
    for (let ago = 2; ruled && ago <= SPAN_S; ago += 2) pen.fillRect(Math.round(x(now - ago)), 0, 1, height);
    return { pen, width, height, x, now };
  }
}

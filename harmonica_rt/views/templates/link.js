// Asks the monitor for frames, hands them to the page's parts, and shows a banner when none come.

const SILENCE_MS = 600, RECONNECT_MS = 500;
const PAINT_MS = 30, FIGURES_MS = 180; // the browser may share its machine with the daemon
const NO_MODEL = {
  name: "", units: [], angle_ranges: [], pose_dimensions: 0, channel_count: 0, labels: [], output_ranges: {},
  electrode_places: [],
};
const STATE_WORDS = { lost: "Daemon lost", absent: "No daemon" };
const MONITOR_LOST = { state: "lost", details: ["The monitor does not answer, so the daemon's state is unknown."] };
const strips = new Strips(), units = new UnitRows();
let socket, watchdog, paintedMs = 0, figuresShownMs = 0, movedS = -Infinity;
let latest = MONITOR_LOST, model = NO_MODEL, motor = new Motor({}), test = null, leftGuideRun = null;

function connect() {
  socket = new WebSocket(`ws://${location.host}/frames`);
  socket.onopen = () => {
    strips.epoch = null; // a new connection begins with all the recent events
    socket.send("");
  };
  socket.onmessage = ({ data }) => {
    socket.send("");
    take(JSON.parse(data));
    clearTimeout(watchdog);
    watchdog = setTimeout(showMonitorLost, SILENCE_MS);
  };
  socket.onclose = () => {
    showMonitorLost();
    setTimeout(connect, RECONNECT_MS);
  };
}

function take(frame) {
  const heard = frame.model ?? NO_MODEL;
  if (heard.run !== model.run || heard.revision !== model.revision) changeModel(heard);
  strips.add(frame);
  if (frame.model) moveMotors(frame.events);
  show(frame, STATE_WORDS[frame.state] ?? frame.state);
}

function changeModel(heard) {
  model = heard;
  motor = new Motor(model.output_ranges);
  movedS = -Infinity;
  if (test && !test.isOver && model !== NO_MODEL && !test.suits(model)) test = null;
  layOut(model);
  units.layOut(model);
}

function moveMotors(events) {
  for (const { sent, outputs } of events) {
    if (outputs === undefined || sent <= movedS) continue;
    const seconds = Math.min(sent - movedS, LONGEST_MOVE_S);
    movedS = sent;
    motor.move(outputs, seconds);
    test?.move(outputs, seconds);
  }
}

function showMonitorLost() {
  show(MONITOR_LOST, "Monitor lost");
}

function show(frame, words) {
  const hasChanged = frame.state !== latest.state || frame === MONITOR_LOST, status = frame.model && frame.status;
  latest = { ...frame, isUsable: !!status?.usable };
  showState(frame.state, words, frame.details);
  document.title = `${frame.guide ? "Calibration" : words.toUpperCase()}: harmonica-rt monitor`;
  $("try").disabled = !status || !motor.axes.length;
  if (!latest.isUsable) {
    motor.move(null, 0);
    test?.interrupt();
  }
  if (hasChanged || performance.now() - figuresShownMs > FIGURES_MS) {
    figuresShownMs = performance.now();
    units.show(status);
    showFigures(model, status, frame.missed, strips.statuses);
  }
}

function paint(nowMs) {
  requestAnimationFrame(paint);
  if (nowMs - paintedMs < PAINT_MS) return;
  paintedMs = nowMs;
  const { guide, status, details, isUsable } = latest;
  if (guide && guide.run !== leftGuideRun) return showGuide(guide);
  if (test) return test.show(isUsable, status?.reasons.length === 0 ? [] : details);
  $("stage").hidden = $("score").hidden = true;
  strips.drawRaster($("raster"), units.rows, $("timeline").clientWidth);
  rangesOf(model).forEach((range, dof) => strips.drawAngle($("angles").children[dof].firstChild, dof, range));
  strips.drawTimeline($("timeline"));
  Object.values(model.output_ranges).forEach((range, index) => strips.drawOutput($("outputs").children[index].firstChild, index, range));
  showScene($("motor"), motor.scene());
}

function leave() {
  if (latest.guide && hasEnded(latest.guide)) leftGuideRun = latest.guide.run;
  test = null;
}

$("try").onclick = () => (test = new ReachingTest(model));
$("start").onclick = () => (latest.guide ? socket.send("start") : (test.hasStarted = true));
$("save").onclick = () => test.save();
$("leave").onclick = leave;
addEventListener("keydown", ({ key }) => key === "Escape" && leave());
connect();
requestAnimationFrame(paint);

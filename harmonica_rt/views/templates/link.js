// Asks the monitor for frames, and shows a banner when none come.

const SILENCE_MS = 600, RECONNECT_MS = 500;
const PAINT_MS = 30, FIGURES_MS = 180; // the browser may share its machine with the daemon
const NO_MODEL = {
  name: "", units: [], angle_ranges: [], pose_dimensions: 0, channel_count: 0, labels: [], output_ranges: {},
};
const strips = new Strips();
let model = NO_MODEL, setAside = new Set(), watchdog, paintedMs = 0, figuresShownMs = 0;
let guide = null, following = null;

function connect() {
  const socket = new WebSocket(`ws://${location.host}/frames`);
  socket.onopen = () => {
    strips.epoch = null; // a new connection begins with all the recent events
    socket.send("");
  };
  socket.onmessage = ({ data }) => {
    socket.send("");
    show(JSON.parse(data));
    clearTimeout(watchdog);
    watchdog = setTimeout(showMonitorLost, SILENCE_MS);
  };
  socket.onclose = () => {
    showMonitorLost();
    setTimeout(connect, RECONNECT_MS);
  };
}

function show(frame) {
  const latest = frame.model ?? NO_MODEL, changed = frame.state !== document.body.dataset.state;
  if (latest.run !== model.run || latest.revision !== model.revision) layOut((model = latest));
  strips.add(frame);
  guide = frame.guide;
  showState(frame.state, frame.state === "lost" ? "Daemon lost" : frame.state, frame.details);
  if (changed || performance.now() - figuresShownMs > FIGURES_MS) {
    figuresShownMs = performance.now();
    setAside = showFigures(model, frame.model && frame.status, frame.missed, strips.statuses);
  }
}

function showMonitorLost() {
  guide = null;
  showState("lost", "Monitor lost", ["The monitor does not answer, so the daemon's state is unknown."]);
  setAside = showFigures(model, null);
}

function paint(nowMs) {
  requestAnimationFrame(paint);
  if (nowMs - paintedMs < PAINT_MS) return;
  paintedMs = nowMs;
  strips.drawRaster($("raster"), model.units, setAside);
  rangesOf(model).forEach((range, dof) => strips.drawAngle($("angles").children[dof].firstChild, dof, range));
  strips.drawTimeline($("timeline"));
  const ranges = model.output_ranges;
  Object.values(ranges).forEach((range, index) => strips.drawOutput($("outputs").children[index].firstChild, index, range));
  if (guide) showGuide(guide);
  else if (following && Object.keys(ranges).length) following.show(ranges, strips.latestOutputs());
  else $("stage").hidden = true;
}

$("try").onclick = () => (following = new Following());
$("leave").onclick = () => (following = null);
connect();
requestAnimationFrame(paint);

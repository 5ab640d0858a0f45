// The whole window, as the participant sees it in a calibration or a target test.

const STAGE_BUTTONS = ["start", "save", "leave"];
let fitted = ""; // the cue and the box that its type was sized for

function showStage({ tone = "", step = "", progress, fault = "", cue, instruction, scene = {}, score, next = "", buttons = [] }) {
  $("stage").hidden = false;
  $("stage").dataset.tone = tone;
  for (const [id, text] of Object.entries({ step, fault, cue, instruction, next })) write($(id), text);
  $("progress").hidden = progress === undefined;
  if (progress == null) $("progress").removeAttribute("value"); // it is at work, for who knows how long
  else $("progress").value = progress;
  showScene($("scene"), scene);
  if (score && $("score").hidden) $("score").replaceChildren(...score.map(scoreRow));
  $("score").hidden = !score;
  for (const id of STAGE_BUTTONS) $(id).hidden = !buttons.includes(id);
  fitCue();
}

function scoreRow(cells, row) {
  const line = document.createElement("tr");
  line.append(...cells.map((textContent, column) => Object.assign(document.createElement(row && column ? "td" : "th"), { textContent })));
  return line;
}

// As large as its box allows, on as many lines as that takes.
function fitCue() {
  const cue = $("cue"), { clientWidth: width, clientHeight: height } = $("cue-box");
  if (fitted === (fitted = `${width} ${height} ${cue.textContent}`)) return;
  let size = 0.85 * height;
  do {
    cue.style.fontSize = `${size}px`;
    size *= 0.92;
  } while (cue.offsetHeight > height && size > 8);
}

// A gauge has a caption, and may have a band to aim at, a bar and a cursor, all in shares of its width.
function showScene(parent, { hand, gauges = [] }) {
  if (!parent.firstChild) parent.append(...copies("scenery", 1));
  const [picture, list] = parent.firstChild.children, percent = (share) => `${(100 * share).toFixed(2)}%`;
  picture.toggleAttribute("hidden", !hand);
  if (hand) drawHand(picture, hand);
  if (list.children.length !== gauges.length) list.replaceChildren(...copies("gauge", gauges.length));
  gauges.forEach(({ caption, aim, bar, cursor, isOnTarget }, index) => {
    const gauge = list.children[index], [label, track] = gauge.children;
    write(label, caption);
    gauge.classList.toggle("on-target", !!isOnTarget);
    [aim, bar].forEach((span, part) => {
      const [from, to] = (span ?? [0, 0]).map((end) => clamp(end, 0, 1));
      Object.assign(track.children[part].style, { left: percent(from), width: percent(to - from) });
    });
    track.lastChild.hidden = cursor == null;
    track.lastChild.style.left = percent(clamp(cursor ?? 0, 0, 1));
  });
}

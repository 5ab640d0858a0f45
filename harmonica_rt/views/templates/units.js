// A row for each unit, in order of id, and in as many columns as it takes for the type to stay legible.

const FULL_BAR_HZ = 40, LEAST_ROW_PX = 14.5, LEAST_COLUMN_PX = 215, LEAST_UNITS_PX = 120;

class UnitRows {
  rows = []; // each with its unit's id, its place in the messages' lists, its element, and the box of its ticks

  constructor() {
    new ResizeObserver(() => this.#arrange()).observe($("units"));
  }

  layOut(model) {
    const elements = copies("row", model.units.length);
    this.rows = model.units.map((id, index) => ({ id, index, element: elements[index] })).sort((a, b) => a.id - b.id);
    for (const { id, index, element } of this.rows) {
      write(element.firstChild, `${id}`);
      const figures = `estimated F1 ${fixed(model.quality[index], 3)}, delay ${fixed(model.delay_ms[index], 1)} ms`;
      element.title = `Unit ${id} ${model.grids[index]}\n${figures}`;
    }
    $("rows").replaceChildren(...this.rows.map(({ element }) => element));
    this.#arrange();
  }

  show(status) {
    for (const row of this.rows) {
      const { id, index, element } = row, isOutOfView = !!status?.out_of_view?.includes(id);
      row.isSetAside = !isOutOfView && !!status?.set_aside?.includes(id);
      showBar(element.children[2], status?.rates_hz[index], 1, FULL_BAR_HZ);
      showBar(element.children[3], status?.health[index], 2, 1);
      element.classList.toggle("set-aside", row.isSetAside);
      element.classList.toggle("out-of-view", isOutOfView);
    }
  }

  // Where even the most columns do not hold all rows, the page grows and scrolls.
  #arrange() {
    const area = $("units"), count = Math.max(this.rows.length, 1), { style } = area.parentElement;
    const most = Math.max(Math.floor(area.clientWidth / LEAST_COLUMN_PX), 1);
    style.setProperty("--least-height", `${Math.max(Math.ceil(count / most) * LEAST_ROW_PX, LEAST_UNITS_PX)}px`);
    const columns = Math.min(Math.ceil(count / Math.floor(area.clientHeight / LEAST_ROW_PX)), most);
    style.setProperty("--columns", columns);
    style.setProperty("--rows", Math.ceil(count / columns));
    style.setProperty("--row-height", `${area.clientHeight / Math.ceil(count / columns)}px`);
    area.parentElement.classList.toggle("crowded", columns > 1);
    $("heads").replaceChildren(...copies("head", columns));
    for (const row of this.rows) {
      const { offsetLeft: left, offsetTop: top, offsetWidth: width, offsetHeight: height } = row.element.children[1];
      row.box = { left, top, width, height };
    }
    const shownS = (SPAN_S * (this.rows[0]?.box.width ?? 0)) / ($("timeline").clientWidth - GUTTER_PX);
    for (const head of $("heads").children) write(head.children[1], shownS ? `last ${Number(shownS.toFixed(1))} s` : "");
  }
}

function showBar(cell, value, digits, full) {
  write(cell.firstChild, fixed(value, digits));
  cell.lastChild.style.transform = `scaleX(${Math.min((value ?? 0) / full, 1)})`;
}

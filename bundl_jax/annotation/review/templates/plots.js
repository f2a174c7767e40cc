// The two canvases: a page of EEG, and the overview of the whole stretch.

const TICKS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600];
const LANE_PX = 16;

// Where the page of EEG starts, and where the cursor is.
const view = { from: 0, cursor: 0 };

const palette = getComputedStyle(document.documentElement);
const colour = (name) => palette.getPropertyValue(`--${name}`).trim();

function clock(time, decimals = 0) {
  const rounded = Number(time.toFixed(decimals));
  const minutes = String(Math.floor(rounded / 60) % 60).padStart(2, "0");
  const seconds = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${Math.floor(rounded / 3600)}:${minutes}:${seconds}`;
}

// A cleared canvas whose origin is the corner of its `.area`, which spans `from` to `to`.
class Plot {
  constructor(id, from, to) {
    const canvas = element(id).querySelector("canvas");
    const area = element(id).querySelector(".area");
    const { width, height } = area.getBoundingClientRect();
    Object.assign(this, { area, from, to, width, height, pen: canvas.getContext("2d") });
    Object.assign(area.dataset, { from, to });
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.translate(area.offsetLeft, 0);
    Object.assign(this.pen, { font: "11px system-ui, sans-serif", textBaseline: "middle" });
  }

  x(time) {
    return ((time - this.from) / (this.to - this.from)) * this.width;
  }

  text(words, x, y, ink, align, maxWidth) {
    Object.assign(this.pen, { fillStyle: ink, textAlign: align });
    this.pen.fillText(words, x, y, maxWidth);
  }

  label(words, y, ink) {
    this.text(words, -8, y, ink, "right", this.area.offsetLeft - 8);
  }

  line(points, ink, lineWidth = 1, dashes = []) {
    Object.assign(this.pen, { strokeStyle: ink, lineWidth, lineJoin: "bevel" });
    this.pen.setLineDash(dashes);
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
    this.pen.stroke();
  }

  upright(time, ink, dashes) {
    const x = Math.round(this.x(time)) + 0.5;
    this.line([[x, 0], [x, this.height]], ink, 1, dashes);
  }

  band(from, to, ink, top = 0, height = this.height) {
    const [left, right] = [from, to].map((time) => clamp(this.x(time), 0, this.width));
    this.pen.fillStyle = ink;
    this.pen.fillRect(left, top, right - left, height);
  }

  clipped(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(0, 0, this.width, this.height);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  ticks(step) {
    const times = [];
    for (let time = Math.ceil(this.from / step) * step; time <= this.to; time += step) {
      times.push(time);
    }
    return times;
  }

  timeAxis() {
    const pxPerS = this.width / (this.to - this.from);
    for (const time of this.ticks(TICKS_S.find((s) => s * pxPerS >= 70) ?? TICKS_S.at(-1))) {
      const x = Math.round(this.x(time)) + 0.5;
      this.line([[x, this.height], [x, this.height + 4]], colour("muted"));
      this.text(clock(time), x, this.height + 12, colour("muted"), "center");
    }
    this.pen.strokeStyle = colour("rule");
    this.pen.strokeRect(0.5, 0.5, this.width - 1, this.height - 1);
  }

  // Handles are elements, so that the browser finds what the pointer is on.
  handles(marks) {
    const handles = marks.flatMap((mark, number) =>
      ["onset", "offset"]
        .filter((edge) => this.from - 1e-6 <= mark[edge] && mark[edge] <= this.to + 1e-6)
        .map((edge) => {
          const handle = make("div", { className: "handle", title: `Drag the ${edge}` });
          Object.assign(handle.dataset, { mark: number, edge });
          handle.style.left = `${this.x(mark[edge])}px`;
          return handle;
        }),
    );
    this.area.querySelector(".handles").replaceChildren(...handles);
  }
}

function shownMarks(item) {
  const { verdict, marks } = answerOf(item);
  return verdict === "no" ? [] : marks;
}

function drawEeg(item) {
  const plot = new Plot("eeg", view.from, view.from + work.pageS);
  plot.band(item.from, item.to, colour("paper"));
  plot.band(item.to, plot.to, colour("rule"));
  for (const mark of shownMarks(item)) plot.band(mark.onset, mark.offset, `${colour("mark")}17`);
  for (const time of plot.ticks(1)) plot.upright(time, colour("rule"));
  drawChannels(plot, item);
  plot.clipped(() => {
    ["given", "proposed"].forEach((kind, lane) => {
      if (!item[kind]) return;
      const top = plot.height - 22 + 11 * lane;
      plot.band(item[kind].onset, item[kind].offset, colour(kind), top, 11);
      for (const edge of ["onset", "offset"]) plot.upright(item[kind][edge], colour(kind), [5, 3]);
      if (item[kind].offset > plot.from) {
        plot.text(kind, Math.max(plot.x(item[kind].onset), 0) + 6, top + 5.5, "#fff", "left");
      }
    });
  });
  plot.timeAxis();
  plot.handles(shownMarks(item));
}

function drawOverview(item) {
  const plot = new Plot("overview", item.from, item.to);
  const others = recordings[item.recording].labels.filter((l) => !item.replaces.includes(l));
  const lanes = [
    ["Given", "given", item.given ? [item.given] : [], others],
    ["Proposed", "proposed", item.proposed ? [item.proposed] : [], []],
    ["Yours", "mark", shownMarks(item), []],
  ].filter(([, ink, events, faint]) => ink === "mark" || events.length || faint.length);
  plot.band(view.from, view.from + work.pageS, `${colour("ink")}1c`);
  lanes.forEach(([name, ink, events, faint], lane) => {
    const top = 4 + lane * LANE_PX;
    plot.label(name, top + 6, colour(ink));
    for (const e of faint) plot.band(e.onset, e.offset, `${colour(ink)}55`, top, LANE_PX - 5);
    for (const e of events) plot.band(e.onset, e.offset, colour(ink), top, LANE_PX - 5);
  });
  if (item.trace) drawTrace(plot, item.trace, 8 + lanes.length * LANE_PX);
  plot.timeAxis();
  plot.handles(shownMarks(item));
}

function drawTrace(plot, { edges, probability, uncertainty }, top) {
  const y = (value) => plot.height - 1 - clamp(value, 0, 1) * (plot.height - 1 - top);
  for (const level of [0.5, 1]) {
    plot.line([[0, y(level)], [plot.width, y(level)]], colour("rule"));
    plot.text(String(level), plot.width + 6, y(level), colour("muted"), "left");
  }
  plot.text("0", plot.width + 6, y(0) - 3, colour("muted"), "left");
  const steps = (values, ink) => {
    const runs = [[]];
    values.forEach((value, n) => {
      if (value === null) runs.push([]);
      else runs.at(-1).push([plot.x(edges[n]), y(value)], [plot.x(edges[n + 1]), y(value)]);
    });
    plot.clipped(() => runs.forEach((run) => plot.line(run, ink, 1.2)));
  };
  probability.forEach((value, n) => {
    plot.band(edges[n], edges[n + 1], `${colour("proposed")}26`, y(value), y(0) - y(value));
  });
  if (uncertainty) {
    steps(uncertainty, colour("uncertainty"));
    plot.label("Uncertainty", y(0.5) + 8, colour("uncertainty"));
  }
  steps(probability, colour("proposed"));
  plot.label("Probability", y(0.5) - 7, colour("proposed"));
}

function drawCursor() {
  for (const area of document.querySelectorAll(".area")) {
    const share = (view.cursor - area.dataset.from) / (area.dataset.to - area.dataset.from);
    area.querySelector(".cursor").style.left = `${100 * clamp(share, 0, 1)}%`;
  }
  element("cursor-time").value = `Cursor ${clock(view.cursor, 1)} (${view.cursor.toFixed(1)} s)`;
}

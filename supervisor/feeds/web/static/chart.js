// Charts over time, drawn by uPlot. Pens differ in dash and weight, so they need no colour.

import { clock, day, millis, moment, wallDate } from "./clock.js";
import { arrange, html, svg } from "./dom.js";
import { amount, fixed } from "./words.js";

const [INK, GREY, QUIET, GRID, GAP] = ["#1e2124", "#6b7176", "#555b60", "#dcdee0", "#c9ccce"];
const STROKES = {
  first: { stroke: INK, width: 1.6 },
  second: { stroke: GREY, width: 1.6, dash: [6, 4] },
  third: { stroke: GREY, width: 2, dash: [2, 3] },
  fourth: { stroke: "#a0a6ab", width: 2.4 },
  blamed: { stroke: "#c8161d", width: 2 },
  dots: { stroke: INK, width: 5.5 },
};
export const PENS = Object.keys(STROKES).slice(0, 4);
const font = (scale = 1) => `${11 * scale}px system-ui, sans-serif`;
// In SI units. With less, a sensor's noise would look like a storm.
const LEAST_EXTENT = 0.04;

const charts = new WeakMap();

// Each spec has a `title`, `unit`, `height`, `times`, and `series` of { label, pen, values, steps }. It may have
// `limits` of { label, value } across it, `marks` of { label, time } down it, `gaps` of [from, to], a `span` of
// times, a `range` of values, and `onZoom`. A chart that keeps its form is updated in place, under the pointer.
export function showCharts(container, specs) {
  if (!globalThis.uPlot && specs.length) {
    const cause =
      "No charts: uPlot is missing or altered. Have Weirwatch installed again, with its dependencies.";
    return container.replaceChildren(html("p", { class: "quiet" }, cause));
  }
  const formOf = ({ title, height, series }) =>
    JSON.stringify([title, height, series.map(({ label }) => label)]);
  const old = charts.get(container) ?? new Map();
  const kept = new Map(specs.map((spec) => [formOf(spec), old.get(formOf(spec)) ?? new Chart(spec)]));
  for (const [form, chart] of old) if (!kept.has(form)) chart.destroy();
  charts.set(container, kept);
  arrange(
    container,
    [...kept.values()].map((chart) => chart.figure),
  );
  for (const spec of specs) kept.get(formOf(spec)).show(spec);
}

class Chart {
  constructor(spec) {
    this.spec = spec;
    this.readouts = spec.series.map(() => html("b", { class: "value" }));
    this.time = html("span");
    const legend = spec.series.map(({ label, pen }, n) =>
      html("span", {}, swatch(pen), label, spec.hasReadout !== false && this.readouts[n]),
    );
    const frame = html("div", { class: "plot", role: "img", "aria-label": spec.title });
    const caption = html(
      "figcaption",
      {},
      html("strong", {}, spec.title),
      this.time,
      html("div", {}, legend),
    );
    this.figure = html("figure", { class: "chart" }, caption, frame);
    frame.style.height = `${spec.height}px`;
    this.plot = this.figure.plot = new uPlot(this.options(), dataOf(spec), frame);
    this.sizer = new ResizeObserver(() => {
      if (frame.clientWidth) this.plot.setSize({ width: frame.clientWidth, height: spec.height });
    });
    this.sizer.observe(frame);
  }

  show(spec) {
    this.spec = spec;
    this.plot.setData(dataOf(spec));
    this.read(this.plot);
  }

  destroy() {
    this.sizer.disconnect();
    this.plot.destroy();
  }

  options() {
    const axis = {
      stroke: QUIET,
      font: font(),
      grid: { stroke: GRID, width: 1 },
      ticks: { show: false },
      gap: 3,
    };
    return {
      width: 300,
      height: this.spec.height,
      padding: [8, 32, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: Boolean(this.spec.onZoom), setScale: false } },
      tzDate: (seconds) => wallDate(1000 * seconds),
      scales: {
        x: { range: (plot) => spanOf(this.spec, plot.data[0]) },
        y: { range: () => rangeOf(this.spec) },
      },
      axes: [
        { ...axis, size: 32, space: 60, lineGap: 1.15, values: timeLabels },
        { ...axis, size: 52, space: 20, values: valueLabels },
      ],
      series: [{}, ...this.spec.series.map(seriesOf)],
      hooks: {
        drawAxes: [(plot) => annotate(plot, this.spec)],
        setCursor: [(plot) => this.read(plot)],
        setSelect: [(plot) => this.zoom(plot)],
      },
    };
  }

  // The legend gives the newest values, or those under the pointer.
  read({ data: [times, ...columns], cursor }) {
    const index = cursor.idx ?? times.length - 1;
    const unit = { ...this.spec.unit, size: 1 };
    columns.forEach((values, n) => (this.readouts[n].textContent = amount(values[index], unit)));
    this.time.textContent = cursor.idx != null && index < times.length ? moment(1000 * times[index]) : "";
  }

  zoom(plot) {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 8) this.spec.onZoom?.([left, left + width].map((x) => 1000 * plot.posToVal(x, "x")));
  }
}

// A gap gets a point with no values. Where the clock was set back, the later samples count.
function dataOf({ times, series, gaps = [] }) {
  const [rows, beforeGap] = [[], new Set(gaps.map(([from]) => from))];
  times.forEach((time, n) => {
    const at = millis(time) / 1000;
    while (rows.length && rows.at(-1)[0] >= at) rows.pop();
    rows.push([at, ...series.map(({ values }) => values[n])]);
    if (beforeGap.has(time)) rows.push([at + 0.001, ...series.map(() => null)]);
  });
  return [0, ...series].map((_, column) => rows.map((row) => row[column]));
}

function seriesOf({ label, pen, steps }) {
  const { stroke, width, dash } = STROKES[pen];
  const points = { show: true, size: Math.max(width, 4), width: 0, stroke, fill: stroke };
  if (pen === "dots") return { label, stroke, paths: () => null, points };
  // A value between two gaps has no line to show it.
  points.filter = ({ data }, column) =>
    data[column].flatMap((value, n, all) =>
      value != null && all[n - 1] == null && all[n + 1] == null ? n : [],
    );
  const scaled = dash?.map((length) => length * devicePixelRatio);
  return {
    label,
    stroke,
    width,
    dash: scaled,
    points,
    ...(steps && { paths: uPlot.paths.stepped({ align: 1 }) }),
  };
}

function spanOf({ span }, times) {
  if (span) return span.map((time) => time / 1000);
  const last = times.at(-1) ?? Date.now() / 1000;
  return [times.length > 1 ? times[0] : last - 600, last];
}

function rangeOf({ range, series, unit }) {
  if (range) return range;
  const known = series.flatMap(({ values }) => values).filter((value) => value != null);
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const pad = Math.max(
    0.08 * (high - low),
    (LEAST_EXTENT / unit.size - (high - low)) / 2,
    1e-9 * Math.abs(high),
  );
  return [low - pad, high + pad];
}

// The date stands under the first time of each day.
const timeLabels = (_, ticks, _axis, _space, step) =>
  ticks.map((seconds, n) => {
    const [time, date] = [1000 * seconds, day(1000 * seconds)];
    if (step >= 86400) return date.slice(4).replace(/ (\d{4})$/, "\n$1");
    if (step < 1 && seconds % 1) return "";
    return clock(time, step < 60) + (n && day(1000 * ticks[n - 1]) === date ? "" : `\n${date}`);
  });

function valueLabels(_, ticks, _axis, _space, step) {
  const decimals = Math.min(6, (String(Number(step.toPrecision(3))).split(".")[1] ?? "").length);
  return ticks.map((value) => fixed(value, decimals));
}

function annotate(plot, { gaps = [], limits = [], marks = [] }) {
  const [{ ctx, bbox }, pixel] = [plot, devicePixelRatio];
  const x = (time) => plot.valToPos(millis(time) / 1000, "x", true);
  const line = (label, from, to, at) => {
    ctx.stroke(new Path2D(`M${from}L${to}`));
    ctx.fillText(label, at[0] + 4 * pixel, at[1]);
  };
  ctx.save();
  ctx.clip(new Path2D(`M${bbox.left} ${bbox.top}h${bbox.width}v${bbox.height}h${-bbox.width}z`));
  Object.assign(ctx, { font: font(pixel), textAlign: "left", textBaseline: "alphabetic", lineWidth: pixel });
  for (const [from, to] of gaps) {
    const [left, right] = [Math.max(x(from), bbox.left), Math.min(x(to), bbox.left + bbox.width)];
    ctx.fillStyle = GAP;
    ctx.fillRect(left, bbox.top, Math.max(right - left, 2 * pixel), bbox.height);
    ctx.fillStyle = INK;
    if (right - left > 66 * pixel) ctx.fillText("no samples", left + 4 * pixel, bbox.top + 12 * pixel);
  }
  ctx.strokeStyle = ctx.fillStyle = QUIET;
  ctx.setLineDash([2 * pixel, 2 * pixel]);
  for (const { label, value } of limits.filter((limit) => limit.value != null)) {
    const y = plot.valToPos(value, "y", true);
    if (y < bbox.top || y > bbox.top + bbox.height) continue;
    const textY = y - bbox.top > 14 * pixel ? y - 3 * pixel : y + 11 * pixel;
    line(label, [bbox.left, y], [bbox.left + bbox.width, y], [bbox.left, textY]);
  }
  for (const { label, time } of marks) {
    const isLate = x(time) > bbox.left + bbox.width - 50 * pixel;
    const textX = x(time) - (isLate ? ctx.measureText(label).width + 8 * pixel : 0);
    line(label, [x(time), bbox.top], [x(time), bbox.top + bbox.height], [textX, bbox.top + 12 * pixel]);
  }
  ctx.restore();
}

function swatch(pen) {
  const { stroke, width, dash } = STROKES[pen];
  const [d, cap] = pen === "dots" ? ["M5 5h0m10 0h0", "round"] : ["M0 5h20", "butt"];
  const look = { stroke, "stroke-width": width, "stroke-dasharray": dash?.join(" "), "stroke-linecap": cap };
  return svg("svg", { width: 20, height: 10, "aria-hidden": "true" }, svg("path", { d, ...look }));
}

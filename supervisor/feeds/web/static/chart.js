// Line charts. Pens differ in dash and weight, so they need no colour.

import { fixed, html, svg } from "./dom.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [48, 6, 4, 18];
export const PENS = ["", "second", "third", "fourth"];

// `series` are { label, values, pen, steps }, over `xs`. A null value leaves a gap.
// `limits` are { label, value } across the chart, and `marks` are { label, x } down it.
// With `readout`, the legend gives the newest values, or those under the pointer.
export function chart({ title, width, height, xs, tickText, series, range, ...options }) {
  const { limits = [], marks = [], digits = 3, readout = true } = options;
  const [low, high] = range ?? extent(series.flatMap(({ values }) => values));
  const [first, last] = [xs[0] ?? 0, Math.max(xs.at(-1) ?? 0, (xs[0] ?? 0) + 1)];
  const [right, bottom] = [width - RIGHT, height - BOTTOM];
  const x = (value) => +(LEFT + ((value - first) / (last - first)) * (right - LEFT)).toFixed(1);
  const y = (value) => +(bottom - 3 - ((value - low) / (high - low)) * (bottom - TOP - 6)).toFixed(1);
  const across = (style, value) => svg("path", { class: style, d: `M${LEFT} ${y(value)}H${right}` });
  const down = (style, value) => svg("path", { class: style, d: `M${x(value)} ${TOP}V${bottom}` });
  const yTicks = ticks(low, high, Math.max(2, (bottom - TOP) / 26));
  const decimals = Math.max(0, -Math.floor(Math.log10((yTicks[1] ?? high) - (yTicks[0] ?? low)) + 1e-6));
  const xTicks = ticks(first, last, width / 90).filter(
    (value) => xs.includes(value) && x(value) < right - 14,
  );
  const beside = (at) => (at < LEFT + 50 ? { x: at + 4 } : { x: at - 4, "text-anchor": "end" });
  const cursor = svg("g");
  const picture = svg(
    "svg",
    { width, height, role: "img", "aria-label": title },
    svg("rect", { class: "field", x: LEFT, y: TOP, width: right - LEFT, height: bottom - TOP }),
    yTicks.map((value) => [
      across("grid", value),
      svg(
        "text",
        { x: LEFT - 5, y: y(value) + 4, "text-anchor": "end" },
        value.toFixed(Math.min(decimals, 6)),
      ),
    ]),
    xTicks.map((value) => [
      down("grid", value),
      svg("text", { x: x(value), y: height - 4, "text-anchor": "middle" }, tickText(xs.indexOf(value))),
    ]),
    limits
      .filter(({ value }) => value != null && value >= low && value <= high)
      .map(({ label, value }) => [
        across("mark", value),
        svg("text", { x: LEFT + 4, y: y(value) - 3 }, label),
      ]),
    marks
      .filter((mark) => mark.x >= first && mark.x <= last)
      .map((mark) => [down("mark", mark.x), svg("text", { y: TOP + 12, ...beside(x(mark.x)) }, mark.label)]),
    [...series]
      .reverse()
      .map((line) => svg("path", { class: `pen ${line.pen}`, d: path(line, xs.map(x), y) })),
    cursor,
  );

  const readouts = series.map(() => html("b", { class: "value" }));
  const read = (index) =>
    series.forEach(({ values }, n) => (readouts[n].textContent = fixed(values.at(index), digits)));
  read(-1);
  picture.addEventListener("pointermove", (event) => {
    const pointer = event.clientX - picture.getBoundingClientRect().left;
    const distances = xs.map((value) => Math.abs(x(value) - pointer));
    const nearest = distances.indexOf(Math.min(...distances));
    if (nearest < 0) return;
    cursor.replaceChildren(down("cursor", xs[nearest]));
    read(nearest);
  });
  picture.addEventListener("pointerleave", () => {
    cursor.replaceChildren();
    read(-1);
  });
  const legend = series.map(({ label, pen }, n) => {
    const d = pen === "dots" ? "M5 5h0m10 0h0" : "M1 5h18";
    return html(
      "span",
      {},
      svg("svg", { width: 20, height: 10 }, svg("path", { class: `pen ${pen}`, d })),
      label,
      readout && readouts[n],
    );
  });
  return html(
    "figure",
    { class: "chart" },
    html("figcaption", {}, html("strong", {}, title), html("div", {}, legend)),
    picture,
  );
}

function path({ values, pen, steps }, xs, y) {
  const piece = (value, n) => {
    if (value == null) return "";
    if (pen === "dots" || values[n - 1] == null) return `M${xs[n]} ${y(value)}h0`;
    return steps ? `H${xs[n]}V${y(value)}` : `L${xs[n]} ${y(value)}`;
  };
  return values.map(piece).join("");
}

// Never under 4 cm, or a sensor's noise would look like a storm.
function extent(values) {
  const known = values.filter((value) => value != null);
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const pad = Math.max(0.08 * (high - low), 0.02 - (high - low) / 2, 1e-9 * Math.abs(high));
  return [low - pad, high + pad];
}

function ticks(low, high, most) {
  const rough = (high - low) / most;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const start = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - start + 1 }, (_, n) => (start + n) * step + 0);
}

// Building elements. Text only ever enters the page as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const shown = new WeakMap();

// Rebuilds an element only when its data has changed, so that live updates steal no click and no focus.
export function redraw(element, data, build) {
  const signature = JSON.stringify(data);
  if (shown.get(element) === signature) return;
  shown.set(element, signature);
  element.replaceChildren();
  fill(element, {}, [build()]);
}

// Names are the site's own, and "constructor" is as good as any.
export const lookUp = (table, name) => (Object.hasOwn(table, name) ? table[name] : null);

export const fixed = (value, digits = 3) => (value == null ? "–" : value.toFixed(digits));

// No detector is certain, so the figure never rounds up to 100%.
export const percent = (share) => (share > 0.999 ? "over 99.9%" : `${(100 * share).toFixed(1)}%`);

export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

export function moment(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  return today
    ? clock(time)
    : `${date.toLocaleDateString([], { day: "numeric", month: "short" })} ${clock(time)}`;
}

export function duration(seconds) {
  const [unit, size] = [
    ["d", 86400],
    ["h", 3600],
    ["min", 60],
  ].find(([, s]) => seconds >= 2 * s) ?? ["s", 1];
  return `${Math.round(seconds / size)} ${unit}`;
}

export const placeOf = (alarm) =>
  alarm.candidates?.join(" or ") ?? alarm.gate ?? alarm.pool ?? alarm.endpoint ?? "";

export const words = (name) => name.replaceAll("_", " ");

const SHAPES = {
  high: ["M1.5 1.5h19v19h-19z", 1, 15.5],
  medium: ["M11 1 21.5 20.5H.5z", 2, 18],
  low: ["M11 .5 21.5 11 11 21.5.5 11z", 3, 15.5],
};
export const PRIORITIES = Object.keys(SHAPES);

// Shape, number and colour all say the priority. It blinks until acknowledged, and is hollow once quiet.
export function marker(priority, state, position = {}) {
  const [d, number, y] = SHAPES[priority];
  const look = { unacknowledged: "calling", acknowledged: "" }[state] ?? "faded";
  const attributes = {
    class: `marker ${priority} ${look}`,
    role: "img",
    "aria-label": `${priority} priority`,
  };
  const size = { width: 22, height: 22, ...position };
  return svg("svg", { ...attributes, ...size }, svg("path", { d }), svg("text", { x: 11, y }, number));
}

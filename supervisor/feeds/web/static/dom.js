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

const FOCUSABLE = "a[href], button:enabled, input, select";

// Rebuilds an element only when its data has changed, so that live updates steal no click and no focus.
export function redraw(element, data, build) {
  const signature = JSON.stringify(data);
  if (shown.get(element) === signature) return;
  shown.set(element, signature);
  const focused = [...element.querySelectorAll(FOCUSABLE)].indexOf(document.activeElement);
  element.replaceChildren();
  fill(element, {}, [build()]);
  const stops = element.querySelectorAll(FOCUSABLE);
  if (focused >= 0) (stops[focused] ?? stops[0])?.focus({ preventScroll: true });
}

// Puts the children in this order, and leaves the focus where it was.
export function arrange(parent, children) {
  if (children.length === parent.children.length && children.every((each, n) => parent.children[n] === each))
    return;
  const focused = document.activeElement;
  parent.replaceChildren(...children);
  if (parent.contains(focused)) focused.focus({ preventScroll: true });
}

// Returns a function that gives the focus back: to where it is now, or to the nearest thing that is left.
export function holdFocus() {
  const chain = [];
  for (let element = document.activeElement; element; element = element.parentElement) chain.push(element);
  const stopIn = (element) => (element.matches(FOCUSABLE) ? element : element.querySelector(FOCUSABLE));
  return () =>
    chain
      .filter((each) => each.isConnected)
      .map(stopIn)
      .find(Boolean)
      ?.focus({ preventScroll: true });
}

const MOVES = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, Home: -Infinity, End: Infinity };

// Makes all that `selector` finds one tab stop, with the arrow keys between them. Returns a way to move the stop.
export function rove(container, selector) {
  const items = () => [...container.querySelectorAll(selector)];
  const stopAt = (item) => items().forEach((each) => (each.tabIndex = each === item ? 0 : -1));
  container.addEventListener("focusin", ({ target }) => target.matches(selector) && stopAt(target));
  container.addEventListener("keydown", (event) => {
    const [all, move] = [items(), lookUp(MOVES, event.key)];
    if (!move || event.altKey || !all.includes(event.target)) return;
    event.preventDefault();
    all[clamp(all.indexOf(event.target) + move, 0, all.length - 1)].focus();
  });
  return stopAt;
}

export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

export const quiet = (...text) => html("span", { class: "quiet" }, text);

export const options = (names) => names.map((name) => html("option", { value: name }, name));

export const linkTo = (name) => html("a", { href: `#canal/${encodeURIComponent(name)}` }, name);

// Names are the site's own, and "constructor" is as good as any.
export const lookUp = (table, name) => (Object.hasOwn(table, name) ? table[name] : null);

const SHAPES = {
  high: ["M1.5 1.5h19v19h-19z", 1, 15.5],
  medium: ["M11 1 21.5 20.5H.5z", 2, 18],
  low: ["M11 .5 21.5 11 11 21.5.5 11z", 3, 15.5],
};
export const PRIORITIES = Object.keys(SHAPES);

// Shape, number and colour all say the priority. It blinks until acknowledged, and is hollow once quiet.
export function marker(priority, state) {
  const [d, number, y] = SHAPES[priority];
  const look = { unacknowledged: "calling", acknowledged: "" }[state] ?? "faded";
  const attributes = {
    class: `marker ${priority} ${look}`,
    role: "img",
    "aria-label": `${priority} priority`,
  };
  const size = { width: 22, height: 22 };
  return svg("svg", { ...attributes, ...size }, svg("path", { d }), svg("text", { x: 11, y }, number));
}

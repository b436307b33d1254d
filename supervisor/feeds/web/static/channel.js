// The drawing: a long section of the channel, and for long ones an overview with a cell for everything.
// It is a grid of half columns. Gates have their words above the water and pools below, so each has a whole column.

import { byId, clamp, html, lookUp, marker, redraw, rove, svg } from "./dom.js";
import { lanesOf } from "./layout.js";
import { isPending, levelOf, live, modeOf, setpointOf, troubles, verdictOf } from "./live.js";
import { amount, unitAt, unitFor } from "./words.js";

// Heights within a picture, in pixels.
const [BANK, HIGH_LINE, LOW_LINE, BED, HEIGHT] = [2, 11, 43, 60, 64];
// How far the scale reaches from the setpoint on a side that has no limit.
const OPEN_RANGE = 0.5;
const OVERVIEW_FROM_GATES = 7;

const stopAt = rove(byId("channel"), "button");

export class Channel {
  constructor(choose) {
    const { site } = live;
    const [lanes, grid] = [
      lanesOf(site),
      html("div", { class: site.is_channel ? "section" : "section process" }),
    ];
    // Each lane has three rows: the gates' words, the pictures, and the pools' words.
    const put = (element, row, half, halves = 2, rows = 1) => {
      element.style.gridArea = `${row + 1} / ${half + 1} / span ${rows} / span ${halves}`;
      grid.append(element);
      return element;
    };
    this.parts = new Map();
    for (const lane of lanes) {
      const row = 3 * lane.row;
      if (lane.parent) {
        const from = 3 * lane.parent.row + 2;
        put(html("div", { class: "branch" }), from, 2 * lane.column, 1, row + 2 - from);
      }
      for (const { type, name, column } of lane.items) {
        const [isPool, onclick] = [type === "pool", () => choose(name)];
        const half = 2 * column + (isPool && site.is_channel);
        // Both are never replaced, so that no update can swallow a click.
        const picture = put(
          svg("svg", { class: type, height: HEIGHT, "aria-hidden": "true", onclick }),
          row + 1,
          half,
        );
        const label = put(
          html("button", { class: type, "data-name": name, onclick }),
          row + 2 * isPool,
          half,
        );
        const cell = html("span", { title: name, onclick });
        this.parts.set(name, { type, picture, label, cell, starts: name === lane.items[0].name });
      }
      if (lane.joins.length)
        put(html("div", { class: "join" }, `to ${lane.joins.join(", ")}`), row + 1, 2 * lane.end);
    }
    byId("channel").replaceChildren(grid);
    byId("overview").replaceChildren(...[...this.parts.values()].map(({ cell }) => cell));
    byId("overview").hidden = byId("find").hidden = site.gates.length < OVERVIEW_FROM_GATES;
  }

  show(chosen) {
    const found = troubles();
    for (const [name, { type, picture, label, cell, starts }] of this.parts) {
      const trouble = found.get(name);
      const { shape, lines, flag, draw } = (type === "gate" ? gateView : poolView)(name, trouble);
      const sign = () => trouble?.priority && marker(trouble.priority, trouble.state);
      const classes = [
        type,
        name === chosen && "chosen",
        trouble?.priority && `abnormal ${trouble.priority}`,
      ];
      for (const element of [picture, label])
        element.setAttribute("class", classes.filter(Boolean).join(" "));
      label.ariaCurrent = name === chosen;
      redraw(picture, shape, draw);
      redraw(label, [lines, trouble], () => [
        html("span", { class: "name" }, sign(), name),
        lines.map(([style, text]) => text && html("span", { class: style }, text)),
      ]);
      cell.className = [...classes, starts && "starts", flag && "ordered"].filter(Boolean).join(" ");
      redraw(cell, [trouble, flag], () => (trouble?.priority ? [sign(), name] : flag && `${name} manual`));
    }
  }

  reveal(name) {
    const [{ label, picture }, view] = [this.parts.get(name), byId("channel")];
    const [box, middle, frame] = [label, picture, view].map((each) => each.getBoundingClientRect());
    if (box.left < frame.left || box.right > frame.right) {
      view.scrollLeft += box.left + box.width / 2 - frame.left - frame.width / 2;
    }
    const [top, bottom] = [Math.min(box.top, middle.top), Math.max(box.bottom, middle.bottom)];
    if (top < frame.top || bottom > frame.bottom)
      view.scrollTop += (top + bottom - frame.top - frame.bottom) / 2;
    if (!view.contains(document.activeElement)) stopAt(label);
  }
}

function gateView(name, trouble) {
  const [gate, { is_channel }, { heads_m, flows_m3s, orders }] = [
    live.gates.get(name),
    live.site,
    live.state,
  ];
  const [head, flow] = [lookUp(heads_m, name), lookUp(flows_m3s, name)];
  const bottom = gate.min ?? gate.nominal - 1;
  const top = gate.max ?? Math.max(2 * gate.nominal - bottom, head ?? bottom, bottom + 1);
  const share = ((head ?? gate.nominal) - bottom) / (top - bottom);
  const opening = clamp(gate.is_elevation ? 1 - share : share, 0, 0.92);
  // A weir's crest comes down to let more pass, and a sluice goes up. A [system]'s actuator is a plain gauge.
  const leaf = Math.round((BED - BANK - 6) * (is_channel ? 1 - opening : opening));
  const leafTop = gate.command === "opening" ? BANK + 4 : BED - 2 - leaf;
  const flags = [trouble?.label, modeOf(name)].filter(Boolean).join(" · ");
  const lines = [
    ["small", gate.delivery && "delivery"],
    flags ? ["flag", flags] : ["small", verdictOf(name)],
    ["value", `${is_channel ? `${gate.command} ` : ""}${amount(head, unitAt(name))}`],
    ["small value", gate.quantity !== "flow" && flow != null && amount(flow, unitFor("flow"))],
  ];
  const draw = () =>
    svg(
      "svg",
      { x: "50%" },
      svg("path", { class: "bed", d: `M-30 ${BED + 2}h60` }),
      svg("rect", { class: "post", x: -8, y: BANK, width: 16, height: BED - BANK }),
      svg("rect", { class: "leaf", x: -5, y: leafTop, width: 10, height: leaf }),
      is_channel && svg("path", { class: "arrow", d: `M13 ${BED - 9}h13m-5-4 5 4-5 4` }),
    );
  return { shape: [leaf], lines, flag: lookUp(orders.manual_heads_m, name) != null, draw };
}

function poolView(name, trouble) {
  const [pool, level, unit] = [live.pools.get(name), levelOf(name), unitFor("length")];
  const setpoint = setpointOf(pool);
  const [low, high] = [pool.min_level_m ?? setpoint - OPEN_RANGE, pool.max_level_m ?? setpoint + OPEN_RANGE];
  const y = (value) =>
    clamp(LOW_LINE + ((value - low) / (high - low)) * (HIGH_LINE - LOW_LINE), BANK, BED - 3);
  const across = (style, height) => svg("line", { class: style, x2: "100%", y1: height, y2: height });
  const pointer = (x, side) =>
    svg(
      "svg",
      { x, y: y(setpoint) },
      svg("path", { class: "setpoint", d: `M${17 * side} 0l${-9 * side}-6v12z` }),
    );
  const source = lookUp(live.state.orders.setpoints_m, name) == null ? "setpoint" : "ordered";
  const lines = [
    ["flag", trouble?.label],
    ["level value", level == null ? "no reading" : amount(level, unit)],
    ["small", `${source} ${amount(setpoint, unit)}${isPending("setpoint", name) ? ", pending" : ""}`],
  ];
  const draw = () => [
    level != null && svg("rect", { class: "water", y: y(level), width: "100%", height: BED - y(level) }),
    [pool.min_level_m, pool.max_level_m].map((edge) => edge != null && across("limit", y(edge))),
    level != null && across("surface", y(level)),
    across("bed", BED + 2),
    pointer(0, 1),
    pointer("100%", -1),
  ];
  return { shape: [level, setpoint], lines, draw };
}

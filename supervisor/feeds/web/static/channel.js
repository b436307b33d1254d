// The drawing: a long section of the channel, and for long ones an overview with a cell for everything.

import { PRIORITIES, byId, fixed, html, lookUp, marker, redraw, svg, words } from "./dom.js";
import { lanesOf } from "./layout.js";

// Heights within a lane, in pixels.
const LANE = 178;
const [BANK, HIGH_LINE, LOW_LINE, BED] = [46, 57, 97, 122];
const GATE_WIDTH = 84;
const [NARROWEST, WIDEST] = [136, 560];
// How far the scale reaches from the setpoint on a side that has no limit.
const OPEN_RANGE = 0.5;
const OVERVIEW_FROM_GATES = 7;

export class Channel {
  constructor(site, choose) {
    this.site = site;
    this.entries = new Map([...site.gates, ...site.pools].map((entry) => [entry.name, entry]));
    this.parts = new Map();
    const lanes = lanesOf(site);
    const columns = Math.max(...lanes.map((lane) => lane.end), 1);
    const rows = Math.max(...lanes.map((lane) => lane.row)) + 1;
    const margin = GATE_WIDTH / 2 + (innerWidth > 600 ? 24 : 4);
    const room = byId("channel").clientWidth - 2 * margin - 18;
    this.pitch = Math.min(WIDEST, Math.max(NARROWEST + (columns > 2 ? 40 : 0), Math.floor(room / columns)));
    const x = (column) => margin + column * this.pitch;
    const drawing = svg("svg", { width: x(columns) + margin, height: rows * LANE });
    const cells = [];
    for (const lane of lanes) {
      const layer = svg(
        "g",
        { transform: `translate(0 ${lane.row * LANE})` },
        site.is_channel && this.scenery(lane, x),
      );
      for (const { type, name, column } of lane.items) {
        const transform = `translate(${x(column + (site.is_channel || type === "pool" ? 0 : 0.5))} 0)`;
        const onkeydown = (event) => event.key === "Enter" && choose(name);
        const handlers = { onclick: () => choose(name), onkeydown };
        const figure = svg("g", { transform, role: "button", tabindex: 0, "aria-label": name, ...handlers });
        // The frame takes the clicks and is never redrawn, so that no update can swallow one.
        const width = type === "gate" ? GATE_WIDTH : this.pitch - GATE_WIDTH - 4;
        const left = (type === "gate" ? 0 : this.pitch / 2) - width / 2;
        const face = svg("g", { class: "face" });
        const frame = svg("rect", { class: "frame", x: left, y: 2, width, height: LANE - 10, rx: 4 });
        figure.append(svg("title", {}, name), face, frame);
        const cell = html("span", { title: name, onclick: () => choose(name) });
        this.parts.set(name, { type, figure, face, cell, starts: name === lane.items[0].name });
        cells.push(cell);
        layer.append(figure);
      }
      // Gates stand in front of the water.
      for (const { type, name } of lane.items) if (type === "gate") layer.append(this.parts.get(name).figure);
      drawing.prepend(layer);
    }
    byId("channel").replaceChildren(drawing);
    byId("overview").replaceChildren(...cells);
    byId("overview").hidden = byId("find").hidden = site.gates.length < OVERVIEW_FROM_GATES;
  }

  scenery(lane, x) {
    const [first, last] = [lane.items[0], lane.items.at(-1)];
    const [left, right] = [x(first.column), x(last.column + (last.type === "pool"))];
    const arrow = (at) => svg("path", { class: "arrow", d: `M${at} 92h20m-7-6 7 6-7 6` });
    const feed = `M${left - GATE_WIDTH / 2 - 10} ${(lane.parent?.row - lane.row) * LANE + BED}V${BED - 6}H${left}`;
    return [
      lane.parent && svg("path", { class: "branch", d: feed }),
      svg("path", { class: "bed", d: `M${left - 36} ${BED + 2}H${right + 36}` }),
      first.type === "gate" && arrow(left - 36),
      last.type === "gate" && arrow(right + 15),
      lane.joins.length > 0 &&
        svg("text", { x: right + 84, y: 97 }, shortened(`to ${lane.joins.join(", ")}`, 90)),
    ];
  }

  show(state, chosen) {
    const troubles = troublesOf(state);
    for (const [name, { type, figure, face, cell, starts }] of this.parts) {
      const trouble = troubles.get(name);
      const ordered = lookUp(state.orders[type === "gate" ? "manual_heads_m" : "setpoints_m"], name) != null;
      const classes = `${name === chosen ? "chosen" : ""} ${trouble?.priority ? `abnormal ${trouble.priority}` : ""}`;
      const [first, second] = type === "gate" ? ["heads_m", "probability"] : ["levels_m", "setpoints_m"];
      const data = [
        this.entries.get(name),
        lookUp(state[first], name),
        lookUp(state[second], name),
        trouble,
        ordered,
      ];
      figure.setAttribute("class", classes);
      redraw(face, data, () => this[type](...data));
      const manual = ordered && type === "gate";
      cell.className = `${type} ${classes} ${starts ? "starts" : ""} ${manual ? "ordered" : ""}`;
      redraw(cell, [trouble, manual], () =>
        trouble?.priority ? [marker(trouble.priority, trouble.state), name] : manual && `${name} manual`,
      );
    }
  }

  reveal(name) {
    const [box, view] = [this.parts.get(name).figure.getBoundingClientRect(), byId("channel")];
    const frame = view.getBoundingClientRect();
    if (box.left < frame.left || box.right > frame.right) {
      view.scrollLeft += box.left + box.width / 2 - frame.left - frame.width / 2;
    }
    if (box.top < frame.top || box.bottom > frame.bottom) {
      view.scrollTop += box.top + box.height / 2 - frame.top - frame.height / 2;
    }
  }

  gate(gate, head, probability, trouble, manual) {
    const bottom = gate.min ?? gate.nominal - 1;
    const top = gate.max ?? Math.max(2 * gate.nominal - bottom, head ?? bottom, bottom + 1);
    const share = ((head ?? gate.nominal) - bottom) / (top - bottom);
    const opening = clamp(gate.command === "crest" ? 1 - share : share, 0, 0.92);
    // A weir's crest comes down to let more pass, and a sluice goes up. A [system]'s actuator is a plain gauge.
    const leaf = (BED - BANK - 6) * (this.site.is_channel ? 1 - opening : opening);
    const leafTop = gate.command === "opening" ? BANK + 4 : BED - 2 - leaf;
    const flag = [trouble?.label, manual && "MANUAL"].filter(Boolean).join(" · ");
    return [
      svg("rect", { class: "post", x: -8, y: BANK, width: 16, height: BED - BANK }),
      svg("rect", { class: "leaf", x: -5, y: leafTop, width: 10, height: leaf }),
      heading(gate.name, 0, GATE_WIDTH + 20, trouble),
      svg("text", { class: flag ? "flag" : "small", y: 39 }, flag || (gate.delivery && "delivery")),
      svg("text", { class: "value", y: BED + 23 }, fixed(head) + this.unit(head, gate.unit)),
      svg("text", { class: "small value", y: BED + 39 }, `P ${fixed(probability, 2)}`),
    ];
  }

  pool(pool, level, held, trouble, ordered) {
    const setpoint = held ?? pool.setpoint_m;
    const [low, high] = [
      pool.min_level_m ?? setpoint - OPEN_RANGE,
      pool.max_level_m ?? setpoint + OPEN_RANGE,
    ];
    const y = (value) =>
      clamp(LOW_LINE + ((value - low) / (high - low)) * (HIGH_LINE - LOW_LINE), BANK, BED - 3);
    const inset = this.site.is_channel ? 8 : 0.2 * this.pitch;
    const [left, right, middle] = [inset, this.pitch - inset, this.pitch / 2];
    const across = (style, value) => svg("path", { class: style, d: `M${left} ${y(value)}H${right}` });
    const between = this.pitch - GATE_WIDTH - 4;
    return [
      !this.site.is_channel &&
        svg("path", { class: "bed", d: `M${left - 2} ${BANK}V${BED + 2}H${right + 2}V${BANK}` }),
      level != null &&
        svg("rect", { class: "water", x: left, y: y(level), width: right - left, height: BED - y(level) }),
      [low, high]
        .filter((edge) => edge === pool.min_level_m || edge === pool.max_level_m)
        .map((edge) => across("limit", edge)),
      level != null && across("surface", level),
      svg("path", {
        class: "setpoint",
        d: `M${left + 9} ${y(setpoint)}l-9-6v12zM${right - 9} ${y(setpoint)}l9-6v12z`,
      }),
      heading(pool.name, middle, between, trouble),
      svg("text", { class: "flag", x: middle, y: 39 }, trouble?.label),
      svg(
        "text",
        { class: between > 80 ? "level value" : "value", x: middle, y: BED - 7 },
        level == null ? "no reading" : fixed(level) + this.unit(level),
      ),
      between > 80 &&
        svg(
          "text",
          { class: "small", x: middle, y: BED + 23 },
          `${ordered ? "ordered" : "set"} ${fixed(setpoint, 2)}`,
        ),
    ];
  }

  unit(value, unit = "m") {
    return value != null && this.site.is_channel ? ` ${unit}` : "";
  }
}

const LABELS = { sensor_missing: "NO READING", delivery_off_order: "OFF ORDER", model_mismatch: "MISMATCH" };
const labelOf = (kind) => LABELS[kind] ?? words(kind).split(" ").at(-1).toUpperCase();

// Each place's most urgent alarm. A condition that another alarm explains is named, but gets no marker.
function troublesOf({ alarms, conditions, unwatched }) {
  const troubles = new Map([
    ...Object.keys(unwatched).map((gate) => [gate, { label: labelOf("gate_unwatched") }]),
    ...conditions.map(({ kind, gate, pool }) => [gate ?? pool, { label: labelOf(kind) }]),
  ]);
  const byUrgency = alarms.filter((alarm) => alarm.active);
  byUrgency.sort((a, b) => PRIORITIES.indexOf(b.priority) - PRIORITIES.indexOf(a.priority));
  for (const { kind, priority, state, candidates, gate, pool } of byUrgency) {
    const label = labelOf(kind) + (candidates ? "?" : "");
    for (const name of candidates ?? [gate ?? pool]) troubles.set(name, { label, priority, state });
  }
  return troubles;
}

function heading(name, x, width, trouble) {
  const text = shortened(name, width);
  const shift = trouble?.priority ? 13 : 0;
  const position = { x: x - 4.8 * text.length - 14, y: 5 };
  return [
    svg("text", { class: "name", x: x + shift, y: 22 }, text),
    trouble?.priority && marker(trouble.priority, trouble.state, position),
  ];
}

function shortened(text, width) {
  const most = Math.floor(width / 9);
  return text.length > most ? `${text.slice(0, most - 1)}…` : text;
}

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

// Every pool and every gate, in tables that sort by any column.

import { refresh } from "./api.js";
import { PRIORITIES, arrange, byId, html, linkTo, lookUp, marker, redraw, rove } from "./dom.js";
import { isPending, levelOf, live, modeOf, nounOf, setpointOf, troubles, verdictOf } from "./live.js";
import { amount, figure, titled, unitAt, unitFor } from "./words.js";

const NAMES = new Intl.Collator(undefined, { numeric: true });

// A column has a `heading`, and for each entry the `value` to sort by and what to `show`.
const measured = (heading, unit, value) => ({
  heading: titled(heading, unit),
  value,
  show: (entry) => figure(value(entry), unit),
});

const worded = (heading, value) => ({ heading, value, show: value, isText: true });

const stateColumn = (usual) => ({
  heading: "State",
  isText: true,
  value: ({ name }, trouble) => {
    if (trouble?.priority) return PRIORITIES.indexOf(trouble.priority);
    return PRIORITIES.length + !trouble + (usual(name) !== "in doubt");
  },
  show: ({ name }, trouble) => [
    trouble?.priority && marker(trouble.priority, trouble.state),
    trouble ? html("b", {}, trouble.label) : usual(name),
  ],
});

function poolColumns() {
  const unit = unitFor("length");
  const error = (pool) => (levelOf(pool.name) == null ? null : levelOf(pool.name) - setpointOf(pool));
  const setpoint = measured("Setpoint", unit, setpointOf);
  const unordered = ({ name }) => lookUp(live.state.balances, name)?.unordered_m3s;
  return [
    stateColumn(() => "normal"),
    measured(live.site.is_channel ? "Level" : "Reading", unit, ({ name }) => levelOf(name)),
    {
      ...setpoint,
      show: (pool) => (isPending("setpoint", pool.name) ? "pending " : "") + setpoint.show(pool),
    },
    measured("Off by", unit, error),
    measured("Low limit", unit, (pool) => pool.min_level_m),
    measured("High limit", unit, (pool) => pool.max_level_m),
    live.site.is_channel && measured("Unordered loss", unitFor("flow"), unordered),
  ];
}

function gateColumns() {
  const inOwnUnit = (heading, value) => ({
    heading,
    value,
    show: (gate) => amount(value(gate), unitAt(gate.name)),
  });
  const today = ({ name }) => lookUp(live.state.today, name) ?? { travel: 0, moves: 0 };
  return [
    stateColumn(verdictOf),
    live.site.mode !== "watch" && worded("Mode", ({ name }) => modeOf(name) ?? "automatic"),
    inOwnUnit("Command", ({ name }) => lookUp(live.state.heads_m, name)),
    live.site.is_channel &&
      measured("Flow", unitFor("flow"), ({ name }) => lookUp(live.state.flows_m3s, name)),
    inOwnUnit("Travel today", (gate) => today(gate).travel),
    measured("Moves today", { size: 1, digits: 0 }, (gate) => today(gate).moves),
  ];
}

class Table {
  // Until a heading is chosen, the rows are in the site's order.
  sorting = { place: null, sign: 1 };

  constructor(id) {
    this.id = id;
    this.stopAt = rove(byId(id), "tbody a");
  }

  build(entries, columns) {
    const noun = nounOf(entries[0].name);
    byId(`${this.id}-heading`).textContent = `${noun}s`;
    this.columns = [worded(noun, ({ name }) => name), ...columns.filter(Boolean)];
    const style = ({ isText }) => ({ class: isText ? null : "number" });
    this.headings = this.columns.map((column, place) =>
      html(
        "th",
        { scope: "col", ...style(column) },
        html("button", { onclick: () => this.sortBy(place) }, column.heading),
      ),
    );
    this.rows = entries.map((entry) => {
      const cells = this.columns.slice(1).map((column) => html("td", style(column)));
      return { entry, element: html("tr", {}, html("th", { scope: "row" }, linkTo(entry.name)), cells) };
    });
    this.body = html(
      "tbody",
      {},
      this.rows.map((row) => row.element),
    );
    byId(this.id).replaceChildren(html("thead", {}, html("tr", {}, this.headings)), this.body);
    this.stopAt(this.body.querySelector("a"));
  }

  sortBy(place) {
    this.sorting = { place, sign: place === this.sorting.place ? -this.sorting.sign : 1 };
    refresh();
    this.stopAt(this.body.querySelector("a"));
  }

  show(found) {
    const { place, sign } = this.sorting;
    for (const row of this.rows) {
      const trouble = found.get(row.entry.name);
      row.key = this.columns[place]?.value(row.entry, trouble);
      this.columns.slice(1).forEach(({ show }, n) => {
        const content = show(row.entry, trouble);
        redraw(row.element.cells[n + 1], [content, trouble], () => content);
      });
    }
    this.headings.forEach(
      (each, n) => (each.ariaSort = n !== place ? null : sign > 0 ? "ascending" : "descending"),
    );
    // What is not known comes last, either way.
    const compare = ({ key: a }, { key: b }) =>
      a == null || b == null
        ? (a == null) - (b == null)
        : sign * (typeof a === "string" ? NAMES.compare(a, b) : a - b);
    arrange(
      this.body,
      [...this.rows].sort(compare).map((row) => row.element),
    );
  }
}

const [pools, gates] = [new Table("pools"), new Table("gates")];

export function build() {
  pools.build(live.site.pools, poolColumns());
  gates.build(live.site.gates, gateColumns());
}

export function show() {
  const found = troubles();
  for (const table of [pools, gates]) table.show(found);
}

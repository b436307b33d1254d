// The chosen gate or pool: its standing orders, the buttons that change them, and its figures.

import { giveOrder, returnToService, withdrawOrder } from "./actions.js";
import { moment } from "./clock.js";
import { byId, html, lookUp, quiet, redraw } from "./dom.js";
import { instrumentsOf, isPending, live, setpointOf } from "./live.js";
import { addressOf } from "./readings.js";
import { amount, count, figure, isRoutine, unitAt, unitFor } from "./words.js";

const GATE_FAULTS = ["gate_blocked", "gate_degraded"];
const BY_HAND =
  "It moves at once, as far as its step limit allows, and goes on at each sample. " +
  "Set by hand, it gets no feedback and no probe, so it is not watched.";
const NEVER_CLEARS =
  "While it is set by hand, its alarm cannot clear: return it to service once it is mended.";

export function showControls(name) {
  const [{ site, state }, gate] = [live, live.gates.get(name)];
  const isFaulty = state.alarms.some(
    (alarm) =>
      alarm.active && GATE_FAULTS.includes(alarm.kind) && (alarm.candidates ?? [alarm.gate]).includes(name),
  );
  const [isTested, spell] = [state.under_test.includes(name), lookUp(state.unwatched, name)];
  const isManual = lookUp(state.orders.manual_heads_m, name) != null;
  const facts = [name, state.orders, state.pending, state.site_revision, isFaulty, isTested, spell];
  redraw(byId("orders"), facts, () => {
    const figures = html("p", { id: gate ? "wear" : "balance" });
    if (site.mode === "watch") return [quiet("Another controller commands this site."), figures];
    if (!gate) return [buttons(name, setpoint(live.pools.get(name))), figures];
    return [
      buttons(name, manual(gate, isFaulty)),
      gate.takes_head_orders && buttons(name, delivery(gate)),
      isFaulty && html("button", { onclick: () => returnToService(name) }, "Return to service"),
      isTested && html("span", { class: "tag" }, "UNDER TEST"),
      isFaulty && isManual && html("p", {}, html("b", {}, NEVER_CLEARS)),
      spell && html("p", {}, `Not watched since ${moment(spell.since)}: ${spell.reason}.`),
      figures,
    ];
  });
  // They change at every sample, which must not take a click from a button.
  if (gate) byId("wear").textContent = wearText(gate);
  else byId("balance").textContent = poolText(name);
  showUnused(name);
}

function showUnused(place) {
  const unused = instrumentsOf(place)
    .map((name) => [name, lookUp(live.state.ignored, name)])
    .filter(([, use]) => use && !isRoutine(use));
  const line = ([name, use]) =>
    html(
      "p",
      {},
      html("a", { href: addressOf(name, "now") }, `The last reading of ${name} was not used.`),
      ` ${lookUp(live.site.uses, use) ?? ""}`,
    );
  redraw(byId("unused"), unused, () => unused.map(line));
}

// One kind of order: what is in force, a button to change it, and one to withdraw it.
function buttons(name, { order, table, usual, now, limits, names, text }) {
  const standing = lookUp(live.state.orders[table], name);
  const title = `${names.change}: ${name}`;
  const change = () => giveOrder({ order, name, title, text, value: standing ?? now(), limits });
  return [
    standing == null
      ? html("span", {}, usual)
      : html("span", { class: "tag" }, `${names.tag} ${amount(standing, unitAt(name))}`),
    isPending(order, name) && html("span", { class: "tag pending" }, "PENDING"),
    html("button", { onclick: change }, names.change),
    standing != null &&
      html("button", { onclick: () => withdrawOrder({ order, name }, names.withdraw) }, names.withdraw),
  ];
}

const manual = (gate, isFaulty) => ({
  order: "manual",
  table: "manual_heads_m",
  usual: "Automatic",
  // Without the probe, which would otherwise stay on the gate.
  now: () => lookUp(live.state.resting_m, gate.name) ?? lookUp(live.state.heads_m, gate.name),
  limits: [gate.min, gate.max],
  names: { tag: "MANUAL", change: "Set by hand", withdraw: "Return to automatic" },
  text: isFaulty ? `${BY_HAND} It may not obey. ${NEVER_CLEARS}` : BY_HAND,
});

const delivery = (gate) => ({
  order: "delivery",
  table: "delivery_heads_m",
  usual: `Order ${amount(gate.nominal_head_m, unitAt(gate.name))}`,
  now: () => gate.nominal_head_m,
  limits: [gate.min, gate.max],
  names: { tag: "ORDER", change: "Change order", withdraw: "Restore usual order" },
  text: "The order is the mean head over this gate: the depth of water over its crest.",
});

const setpoint = (pool) => ({
  order: "setpoint",
  table: "setpoints_m",
  usual: "Setpoint from the site file",
  now: () => setpointOf(pool),
  limits: [pool.min_level_m, pool.max_level_m],
  names: { tag: "SETPOINT", change: "Change setpoint", withdraw: "Restore usual setpoint" },
});

function poolText(name) {
  const [{ balances, second_levels_m }, flow] = [live.state, unitFor("flow")];
  const [balance, second] = [lookUp(balances, name), lookUp(second_levels_m, `${name}.second`)];
  return [
    balance &&
      `Beyond orders: ${figure(Math.abs(balance.unordered_m3s), flow)} ± ${amount(balance.uncertainty_m3s, flow)} ` +
        `${balance.unordered_m3s < 0 ? "enters" : "leaves"} (tolerance ${figure(balance.tolerance_m3s, flow)}).`,
    Object.hasOwn(second_levels_m, `${name}.second`) &&
      `Second sensor: ${second === null ? "no reading" : amount(second, unitFor("length"))}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

function wearText(gate) {
  const [{ max_travel_m_per_day, max_moves_per_day }, unit] = [
    live.site,
    { ...unitAt(gate.name), digits: 2 },
  ];
  const { travel = 0, moves = 0 } = lookUp(live.state.today, gate.name) ?? {};
  const limits = [
    gate.unit === "m" && max_travel_m_per_day && amount(max_travel_m_per_day, { ...unit, digits: 1 }),
    max_moves_per_day && `${max_moves_per_day} moves`,
  ].filter(Boolean);
  return `Today: ${amount(travel, unit)} in ${count(moves, "move")}${limits.length ? ` (budget ${limits.join(", ")})` : ""}`;
}

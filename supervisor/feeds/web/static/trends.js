// The chosen gate or pool: its orders, and its trends beside those of its neighbours.

import { giveOrder, returnToService, withdrawOrder } from "./actions.js";
import { get } from "./api.js";
import { PENS, chart } from "./chart.js";
import { byId, clock, duration, fixed, html, lookUp, moment, redraw } from "./dom.js";

const GATE_FAULTS = ["gate_blocked", "gate_degraded"];
const SPANS = [48, 144, 432, 1008];
const MOST_LEVEL_CHARTS = 4;

export function offerSpans(site) {
  const option = (samples) => {
    const text = `${duration(samples * site.sample_time_s)} (${samples} samples)`;
    return html("option", { value: samples, selected: samples === SPANS[1] }, text);
  };
  redraw(byId("span"), site.sample_time_s, () => SPANS.map(option));
}

function neighbourhood(site, name) {
  const gatesOf = (pool) =>
    site.is_channel ? [...pool.inflow, ...pool.outflow] : site.gates.map((gate) => gate.name);
  const pool = site.pools.find((entry) => entry.name === name);
  if (pool) return { pools: [pool], gates: gatesOf(pool).slice(0, PENS.length) };
  return {
    gates: [name],
    pools: site.pools.filter((p) => gatesOf(p).includes(name)).slice(0, MOST_LEVEL_CHARTS),
  };
}

export async function showTrends(site, state, name, isCurrent) {
  const { gates, pools } = neighbourhood(site, name);
  const query = [...gates.map((gate) => ["gate", gate]), ...pools.map((pool) => ["pool", pool.name])];
  const trend = await get(`/api/trend?${new URLSearchParams([...query, ["samples", byId("span").value]])}`);
  if (!isCurrent()) return;
  const unit = site.is_channel ? ", m" : "";
  const long = byId("span").value * site.sample_time_s > 86400;
  const day = (time) => (long ? `${new Date(time).toLocaleDateString([], { weekday: "short" })} ` : "");
  const time = (at) => day(at) + (site.sample_time_s < 60 ? clock(at) : clock(at).slice(0, 5));
  const attacks = state.alarms.filter((alarm) => alarm.kind === "gate_blocked" && gates.includes(alarm.gate));
  const common = {
    width: byId("trends").clientWidth - 24,
    height: Math.max(96, Math.min(170, Math.floor(420 / (pools.length + 2)))),
    xs: trend.samples,
    // On a sped-up rig the wall clock says nothing about the water.
    tickText: (index) => (site.speed === 1 ? time(trend.times[index]) : `#${trend.samples[index]}`),
    marks: attacks.slice(0, 1).map((alarm) => ({ label: "onset", x: alarm.onset_sample })),
  };
  const level = (pool) => {
    const setpoints = trend.setpoints_m[pool.name].map((value) => value ?? pool.setpoint_m);
    const series = [
      { label: "measured", pen: "", values: trend.levels_m[pool.name] },
      { label: "setpoint", pen: "second", steps: true, values: setpoints },
    ];
    const limits = [
      { label: "high limit", value: pool.max_level_m },
      { label: "low limit", value: pool.min_level_m },
    ];
    return chart({
      ...common,
      title: `${site.is_channel ? "Level" : "Reading"} of ${pool.name}${unit}`,
      series,
      limits,
    });
  };
  const perGate = (table, steps) =>
    gates.map((label, n) => ({ label, pen: PENS[n], steps, values: table[label] }));
  // Commands of different kinds share no axis, but their flows do.
  const [first, ...others] = site.gates.filter((gate) => gates.includes(gate.name));
  const alike = others.every((gate) => gate.command === first.command);
  const title = site.is_channel ? `Commanded ${first.command}, ${first.unit}` : "Command";
  byId("trends").replaceChildren(
    ...pools.map(level),
    chart({
      ...common,
      title: alike ? title : "Commanded flow, m³/s",
      series: perGate(alike ? trend.heads_m : trend.flows_m3s, true),
    }),
    chart({ ...common, title: "P(blocked)", series: perGate(trend.probability), range: [0, 1], digits: 2 }),
  );
}

export function showOrders(site, current, name) {
  const gate = site.gates.find((entry) => entry.name === name);
  const [gateNoun, poolNoun] = site.is_channel ? ["Gate", "Pool"] : ["Actuator", "Sensor"];
  byId("subject").textContent = `${gate ? gateNoun : poolNoun} ${name}`;
  const unit = site.is_channel ? ` ${gate?.unit ?? "m"}` : "";
  const { orders } = current();

  // One kind of order: what is in force, a button to change it, and one to withdraw it.
  const controls = ({ order, table, usual, now, limits: [min, max], names, text }) => {
    const standing = lookUp(orders[table], name);
    const title = `${names.change}: ${name}`;
    const change = () => giveOrder({ order, name, title, text, value: standing ?? now(), min, max, unit });
    const withdraw = () => withdrawOrder({ order, name }, names.withdraw);
    return [
      standing == null
        ? html("span", {}, usual)
        : html("span", { class: "tag" }, `${names.tag} ${fixed(standing)}${unit}`),
      html("button", { onclick: change }, names.change),
      standing != null && html("button", { onclick: withdraw }, names.withdraw),
    ];
  };
  const manual = () => ({
    order: "manual",
    table: "manual_heads_m",
    usual: "Automatic",
    now: () => lookUp(current().heads_m, name),
    limits: [gate.min, gate.max],
    names: { tag: "MANUAL", change: "Set by hand", withdraw: "Return to automatic" },
    text: "It moves there within its step limit. In manual it gets no feedback and no probe, so it is not watched.",
  });
  const delivery = () => ({
    order: "delivery",
    table: "delivery_heads_m",
    usual: `Order ${fixed(gate.nominal_head_m)}${unit}`,
    now: () => gate.nominal_head_m,
    limits: [gate.min, gate.max],
    names: { tag: "ORDER", change: "Change order", withdraw: "Restore usual order" },
    text: "The order is the mean head over this gate.",
  });
  const setpoint = (pool) => ({
    order: "setpoint",
    table: "setpoints_m",
    usual: "Setpoint from the site file",
    now: () => lookUp(current().setpoints_m, name) ?? pool.setpoint_m,
    limits: [pool.min_level_m, pool.max_level_m],
    names: { tag: "SETPOINT", change: "Change setpoint", withdraw: "Restore usual setpoint" },
  });
  const { alarms, under_test, unwatched, site_revision } = current();
  const blocked = alarms.some(
    (alarm) => alarm.active && GATE_FAULTS.includes(alarm.kind) && (alarm.candidates ?? [alarm.gate]).includes(name),
  );
  const [tested, spell] = [under_test.includes(name), lookUp(unwatched, name)];
  const service = () => [
    blocked && html("button", { onclick: () => returnToService(name) }, "Return to service"),
    tested && html("span", { class: "tag" }, "UNDER TEST"),
    spell && html("span", {}, `Not watched since ${moment(spell.since)}: ${spell.reason}.`),
  ];
  const figures = html("span", { id: gate ? "wear" : "balance" });
  redraw(byId("orders"), [name, orders, site_revision, blocked, tested, spell], () => {
    if (site.mode === "watch")
      return [html("span", { class: "quiet" }, "Another controller commands this site."), figures];
    if (!gate) return [controls(setpoint(site.pools.find((pool) => pool.name === name))), figures];
    const ordered = gate.delivery && gate.command === "head" && controls(delivery());
    return [controls(manual()), ordered, service(), figures];
  });
  // They change at every sample, which must not take the focus from a button.
  if (gate) byId("wear").textContent = wearText(site, gate, lookUp(current().today, name), unit);
  else byId("balance").textContent = poolText(current(), name);
}

function poolText({ balances, second_levels_m }, name) {
  const [balance, second] = [lookUp(balances, name), lookUp(second_levels_m, `${name}.second`)];
  return [
    balance &&
      `Beyond orders: ${fixed(Math.abs(balance.unordered_m3s))} ± ${fixed(balance.uncertainty_m3s)} m³/s ` +
        `${balance.unordered_m3s < 0 ? "enters" : "leaves"} (tolerance ${fixed(balance.tolerance_m3s)}).`,
    Object.hasOwn(second_levels_m, `${name}.second`) &&
      `Second sensor: ${second === null ? "no reading" : `${fixed(second)} m`}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

function wearText(site, gate, { travel = 0, moves = 0 } = {}, unit) {
  const limits = [
    gate.unit === "m" && site.max_travel_m_per_day && `${site.max_travel_m_per_day} m`,
    site.max_moves_per_day && `${site.max_moves_per_day} moves`,
  ].filter(Boolean);
  const budget = limits.length ? ` (budget ${limits.join(", ")})` : "";
  return `Today: ${fixed(travel, 2)}${unit} in ${moves} ${moves === 1 ? "move" : "moves"}${budget}`;
}

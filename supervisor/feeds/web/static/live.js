// The site and its state as last heard, and what they say of each gate and pool.

import { PRIORITIES, lookUp } from "./dom.js";

export const live = { site: null, state: null, gates: new Map(), pools: new Map() };

const DOUBT = 0.5;
const LABELS = {
  sensor_missing: "NO READING",
  delivery_off_order: "OFF ORDER",
  model_mismatch: "MISMATCH",
  unordered_flow: "UNORDERED FLOW",
  limits_softened: "NEAR LIMIT",
  gate_unwatched: "NOT WATCHED",
};

export function setSite(site) {
  const byName = (entries) => new Map(entries.map((entry) => [entry.name, entry]));
  Object.assign(live, { site, gates: byName(site.gates), pools: byName(site.pools) });
}

export const isPlace = (name) => live.gates.has(name) || live.pools.has(name);

export function findPlace(typed) {
  const [names, text] = [[...live.gates.keys(), ...live.pools.keys()], typed.trim().toLowerCase()];
  if (isPlace(typed)) return typed;
  return (
    names.find((n) => n.toLowerCase() === text) ?? names.find((n) => text && n.toLowerCase().includes(text))
  );
}

export function nounOf(name) {
  const [gate, pool] = live.site.is_channel ? ["Gate", "Pool"] : ["Actuator", "Sensor"];
  return live.gates.has(name) ? gate : pool;
}

export const instrumentsOf = (place) =>
  live.site.instruments.filter(({ gate, pool }) => (gate ?? pool) === place).map(({ name }) => name);

export const levelOf = (name) => lookUp((live.state.live ?? live.state).levels_m, name);

export const isPending = (order, name) =>
  live.state.pending.some((each) => each.order === order && (each.gate ?? each.pool) === name);

// What the operator has asked for stands in place of what the last sample went by.
export function setpointOf(pool) {
  const { orders, setpoints_m } = live.state;
  const held = isPending("setpoint", pool.name) ? null : lookUp(setpoints_m, pool.name);
  return lookUp(orders.setpoints_m, pool.name) ?? held ?? pool.setpoint_m;
}

export function modeOf(name) {
  if (live.state.under_test.includes(name)) return "UNDER TEST";
  const isManual = lookUp(live.state.orders.manual_heads_m, name) != null;
  if (isPending("manual", name)) return isManual ? "MANUAL, PENDING" : "AUTOMATIC, PENDING";
  return isManual ? "MANUAL" : null;
}

// For a gate that has no alarm.
export function verdictOf(name) {
  const probability = lookUp(live.state.probability, name);
  return probability == null ? "not judged" : probability > DOUBT ? "in doubt" : "following";
}

const labelOf = (kind) => LABELS[kind] ?? kind.split("_").at(-1).toUpperCase();

// Each place's most urgent alarm. A condition that another alarm explains is named, but gets no marker.
export function troubles() {
  const { alarms, conditions, unwatched } = live.state;
  const found = new Map([
    ...Object.keys(unwatched).map((gate) => [gate, { label: labelOf("gate_unwatched") }]),
    ...conditions.map(({ kind, gate, pool }) => [gate ?? pool, { label: labelOf(kind) }]),
  ]);
  const byUrgency = alarms.filter((alarm) => alarm.active);
  byUrgency.sort((a, b) => PRIORITIES.indexOf(b.priority) - PRIORITIES.indexOf(a.priority));
  for (const { kind, priority, state, candidates, gate, pool } of byUrgency) {
    const label = labelOf(kind) + (candidates ? "?" : "");
    for (const name of candidates ?? [gate ?? pool]) found.set(name, { label, priority, state });
  }
  return found;
}

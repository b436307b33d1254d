// Figures in the site's own units, and the names of things. The daemon speaks SI.

import { moment } from "./clock.js";
import { live } from "./live.js";

const PLAIN = { name: "", size: 1, digits: 3 };
const MOST_NAMES = 8;

// "length", "flow" or "volume".
export const unitFor = (quantity) => (live.site.is_channel ? live.site.units[quantity] : PLAIN);

// Of a gate's command, or else of a level.
export const unitAt = (name) => unitFor(live.gates.get(name)?.quantity ?? "length");

export const inUnit = (values, unit) => values.map((value) => (value == null ? null : value / unit.size));

export const fixed = (value, digits) =>
  value == null ? "–" : value.toFixed(digits).replace(/^-(?=[0.]+$)/, "");

export const figure = (value, unit) => fixed(value == null ? null : value / unit.size, unit.digits);

export const amount = (value, unit) =>
  figure(value, unit) + (value != null && unit.name ? `\u00a0${unit.name}` : "");

export const titled = (title, unit) => (unit.name ? `${title}, ${unit.name}` : title);

// No detector is certain, so the figure never rounds up to 100%.
export const percent = (share) => (share > 0.999 ? "over 99.9%" : `${(100 * share).toFixed(1)}%`);

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export const someOf = (names) =>
  names.slice(0, MOST_NAMES).join(", ") +
  (names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "");

export const placeOf = (alarm) =>
  alarm.candidates?.join(" or ") ?? alarm.gate ?? alarm.pool ?? alarm.endpoint ?? "";

export const titleOf = (alarm) => `${live.site.titles[alarm.kind] ?? alarm.kind} ${placeOf(alarm)}`.trim();

// What became of a reading, in a word or two.
export const useTitle = (use) => use.charAt(0).toUpperCase() + use.slice(1).replaceAll("_", " ");

// Nothing is wrong with a reading that goes unused for these reasons.
export const isRoutine = (use) => use === "spare" || use === "starting";

export const signed = ({ operator, time, comment }) =>
  `${operator}, ${moment(time)}${comment ? `: ${comment}` : ""}`;

// A standing order, or its withdrawal, as the words that follow its place.
export function orderWords(entry) {
  const name = placeOf(entry);
  const size = entry.value != null && amount(entry.value, unitAt(name));
  return {
    manual: size ? `set by hand to ${size}` : "back to automatic",
    setpoint: size ? `setpoint ${size}` : "back to its usual setpoint",
    delivery: size ? `ordered head ${size}` : "back to its usual order",
    return_to_service: "returned to service",
    probing_paused: entry.value ? "Probing paused" : "Probing resumed",
  }[entry.order];
}

export const orderText = (entry) => `${placeOf(entry)} ${orderWords(entry)}`.trim();

// One entry for each reason, from the time of its longest spell.
export function blindSpells() {
  const byReason = new Map();
  for (const [gate, { since, reason }] of Object.entries(live.state.unwatched))
    byReason.set(reason, [...(byReason.get(reason) ?? []), { gate, since }]);
  return [...byReason].map(([reason, spells]) => ({
    reason,
    gates: spells.map(({ gate }) => gate),
    since: moment(spells.map((spell) => spell.since).sort()[0]),
  }));
}

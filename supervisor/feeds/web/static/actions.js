// What an operator can do to alarms, gates, pools and notes.

import { post, request } from "./api.js";
import { duration } from "./clock.js";
import { act, commentField, field } from "./dialog.js";
import { clamp, html } from "./dom.js";
import { live } from "./live.js";
import { titleOf, titled, unitAt } from "./words.js";

const SHELF_MINUTES = [15, 60, 240, 480, 1440, 10080];

const send = (path, form, body = () => ({})) =>
  act({
    fields: [commentField()],
    ...form,
    submit: (given) => post(path, { comment: given.comment, ...body(given) }),
  });

const onAlarm = (alarm, verb, form, body) =>
  send(
    `/api/alarms/${alarm.id}/${verb.toLowerCase()}`,
    { title: `${verb}: ${titleOf(alarm)}`, verb, ...form },
    body,
  );

export const acknowledge = (alarm) => onAlarm(alarm, "Acknowledge", { text: alarm.message });

export const unshelve = (alarm) => onAlarm(alarm, "Unshelve", { text: alarm.message });

export const comment = (alarm) => onAlarm(alarm, "Comment", { fields: [commentField("Comment")] });

export function shelve(alarm) {
  const longest = 60 * live.site.max_shelve_hours;
  const choices = [...SHELF_MINUTES.filter((minutes) => minutes < longest), longest];
  const options = choices.map((value) =>
    html("option", { value, selected: value === 60 }, duration(60 * value)),
  );
  const fields = [
    commentField("Reason"),
    html("label", {}, "For", html("select", { name: "minutes" }, options)),
  ];
  const text = "It stays on the list but calls nobody, even if it clears and comes back.";
  return onAlarm(alarm, "Shelve", { text, fields }, ({ minutes }) => ({ minutes: Number(minutes) }));
}

export function giveOrder({ order, name, title, text, value, limits }) {
  const [unit, low, high] = [unitAt(name), limits[0] ?? -Infinity, limits[1] ?? Infinity];
  const shown = (si, round) =>
    round(Number(((si / unit.size) * 10 ** unit.digits).toFixed(6))) / 10 ** unit.digits;
  // Rounded inwards, so that each end of the range can be typed as it is shown.
  const [least, most] = [shown(low, Math.ceil), shown(high, Math.floor)];
  const [min, max] = [least, most].map((end) => (Number.isFinite(end) ? end : null));
  const range = [min != null && `from ${min}`, max != null && `up to ${max}`].filter(Boolean).join(" ");
  const start = value == null ? null : clamp(shown(value, Math.round), least, most);
  const input = { name: "value", type: "number", step: "any", required: true, value: start, min, max };
  const fields = [field(titled("New value", unit) + (range && ` (${range})`), input), commentField()];
  const body = (given) => ({ order, name, value_m: clamp(Number(given.value) * unit.size, low, high) });
  return send("/api/orders", { title, text, fields, verb: "Apply" }, body);
}

export const withdrawOrder = ({ order, name }, title) =>
  send("/api/orders", { title: `${title}: ${name}`, verb: "Apply" }, () => ({ order, name, value_m: null }));

export function returnToService(gate) {
  const text =
    "It goes back to automatic, and is moved up and down from the next sample, even if it is ordered shut. " +
    "If it follows, its alarm clears. Make sure that nobody is working on it.";
  return send(
    "/api/return-to-service",
    { title: `Return to service: ${gate}`, text, verb: "Test it" },
    () => ({ gate }),
  );
}

export function setProbing(paused) {
  const text = paused && "Without the probe, an attack on a gate at steady flow may go unseen.";
  const [title, verb] = paused ? ["Pause probing", "Pause"] : ["Resume probing", "Resume"];
  return send("/api/probing", { title, text, verb }, () => ({ paused }));
}

export function addNote() {
  const box = html("textarea", { name: "comment", rows: 5, maxlength: 2000, required: true });
  const text = "It stays on the handover page until someone removes it.";
  return send("/api/notes", {
    title: "Add a note",
    text,
    fields: [html("label", {}, "Note", box)],
    verb: "Add",
  });
}

export const removeNote = ({ id, comment }) =>
  act({
    title: "Remove this note",
    text: comment,
    verb: "Remove",
    submit: () => request(`/api/notes/${id}`, { method: "DELETE" }),
  });

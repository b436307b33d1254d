// The list of standing alarms.

import { acknowledge, shelve, unshelve } from "./actions.js";
import { moment } from "./clock.js";
import { arrange, byId, html, marker, quiet, redraw } from "./dom.js";
import { titleOf } from "./words.js";

const STATES = {
  unacknowledged: () => "UNACKNOWLEDGED",
  acknowledged: ({ acknowledged }) =>
    `Acknowledged by ${acknowledged.operator} at ${moment(acknowledged.time)}`,
  returned_unacknowledged: () => "Returned to normal, unacknowledged",
  shelved: (alarm) => `Shelved until ${moment(alarm.shelved_until)}${alarm.active ? "" : ", now normal"}`,
};

const rows = new Map();
const empty = html("li", { class: "empty" }, "No standing alarms.");

export function summaryOf(alarm) {
  const notes = [
    `raised at ${moment(alarm.raised_time)}`,
    alarm.occurrences > 1 && `${alarm.occurrences} times`,
    alarm.consequences && `explains ${alarm.consequences.length} more`,
  ];
  return [STATES[alarm.state](alarm), ...notes].filter(Boolean).join(" · ");
}

export function showAlarms(alarms, chosenId, choose) {
  for (const id of rows.keys()) if (!alarms.some((alarm) => alarm.id === id)) rows.delete(id);
  const wanted = alarms.map((alarm) => {
    if (!rows.has(alarm.id)) rows.set(alarm.id, html("li", { "data-id": alarm.id }));
    const row = rows.get(alarm.id);
    row.className = `${alarm.state} ${alarm.id === chosenId ? "chosen" : ""}`;
    redraw(row, [titleOf(alarm), summaryOf(alarm), alarm.message], () => rowOf(alarm, choose));
    row.firstChild.ariaCurrent = alarm.id === chosenId;
    return row;
  });
  arrange(byId("alarms"), wanted.length ? wanted : [empty]);
  byId("alarms-heading").textContent = alarms.length ? `Alarms (${alarms.length})` : "Alarms";
}

function rowOf(alarm, choose) {
  const text = html("span", {}, html("span", { class: "title" }, titleOf(alarm)), quiet(summaryOf(alarm)));
  const button = (label, action) => html("button", { onclick: () => action(alarm) }, label);
  const shelved = alarm.state === "shelved";
  return [
    html(
      "button",
      { class: "choose", onclick: () => choose(alarm) },
      marker(alarm.priority, alarm.state),
      text,
    ),
    !shelved && !alarm.acknowledged && button("Acknowledge", acknowledge),
    shelved ? button("Unshelve", unshelve) : button("Shelve", shelve),
  ];
}

// The alarm list, the chosen alarm with its evidence, and the journal.

import { acknowledge, shelve, unshelve } from "./actions.js";
import { get, request } from "./api.js";
import { chart } from "./chart.js";
import { PRIORITIES, byId, html, marker, moment, percent, placeOf, redraw, words } from "./dom.js";

const JOURNAL_EVENTS = 200;
const MOST_NAMES = 8;
const STATES = {
  unacknowledged: () => "UNACKNOWLEDGED",
  acknowledged: (alarm) => `Acknowledged by ${alarm.acknowledged.operator}`,
  returned_unacknowledged: () => "Returned to normal, unacknowledged",
  shelved: (alarm) => `Shelved until ${moment(alarm.shelved_until)}${alarm.active ? "" : ", now normal"}`,
};

const rows = new Map();
const empty = html("li", { class: "empty" }, "No standing alarms.");

export function showAlarms(site, alarms, chosenId, choose) {
  const list = byId("alarms");
  for (const id of rows.keys()) if (!alarms.some((alarm) => alarm.id === id)) rows.delete(id);
  const wanted = alarms.map((alarm) => {
    if (!rows.has(alarm.id)) rows.set(alarm.id, html("li", { "data-id": alarm.id }));
    const row = rows.get(alarm.id);
    row.className = `${alarm.state} ${alarm.id === chosenId ? "chosen" : ""}`;
    const facts = [
      alarm.state,
      alarm.active,
      placeOf(alarm),
      alarm.shelved_until,
      alarm.consequences?.length,
    ];
    redraw(row, [...facts, alarm.raised_time, moment(alarm.raised_time)], () => rowOf(site, alarm, choose));
    return row;
  });
  if (!wanted.length) wanted.push(empty);
  if (wanted.length !== list.children.length || wanted.some((row, n) => list.children[n] !== row)) {
    list.replaceChildren(...wanted);
  }
  byId("show-alarms").textContent = alarms.length ? `Alarms (${alarms.length})` : "Alarms";
  showCounts(alarms.filter((alarm) => alarm.active && alarm.state !== "shelved"));
}

function rowOf(site, alarm, choose) {
  const notes = [
    moment(alarm.raised_time),
    alarm.occurrences > 1 && `${alarm.occurrences} times`,
    alarm.consequences && `explains ${alarm.consequences.length} more`,
  ];
  const state = html("span", { class: "state" }, STATES[alarm.state](alarm));
  const text = html(
    "span",
    {},
    html("span", { class: "title" }, `${alarm.title} ${placeOf(alarm)}`),
    html(
      "span",
      { class: "quiet" },
      state,
      notes.map((note) => note && ` · ${note}`),
    ),
  );
  const button = (label, onclick) => html("button", { onclick }, label);
  const shelved = alarm.state === "shelved";
  return [
    html(
      "button",
      { class: "choose", onclick: () => choose(alarm) },
      marker(alarm.priority, alarm.state),
      text,
    ),
    !shelved && !alarm.acknowledged && button("Acknowledge", () => acknowledge(alarm)),
    shelved ? button("Unshelve", () => unshelve(alarm)) : button("Shelve", () => shelve(alarm, site)),
  ];
}

function showCounts(active) {
  const counts = PRIORITIES.map((priority) => {
    const own = active.filter((alarm) => alarm.priority === priority);
    return [
      priority,
      own.length,
      own.some((alarm) => !alarm.acknowledged) ? "unacknowledged" : "acknowledged",
    ];
  });
  const count = ([priority, number, state]) =>
    number > 0 && html("span", {}, marker(priority, state), `${number} ${priority}`);
  redraw(byId("counts"), counts, () => counts.map(count));
}

export async function showDetail(site, listed, isCurrent) {
  const panel = byId("detail");
  const alarm = listed?.kind === "gate_blocked" ? await get(`/api/alarms/${listed.id}`) : listed;
  if (!isCurrent()) return;
  panel.hidden = !alarm;
  if (alarm) redraw(panel, [alarm, panel.clientWidth], () => detailOf(site, alarm, panel.clientWidth - 24));
}

function detailOf(site, alarm, room) {
  const when = (time, sample) => time && `${moment(time)}, sample ${sample}`;
  const who = (action) =>
    action && `${action.operator}, ${moment(action.time)}${action.comment && `: ${action.comment}`}`;
  const confidence = alarm.confidence == null ? "" : `, with confidence ${percent(alarm.confidence)}`;
  const facts = [
    ["Check", alarm.check],
    ["Onset", alarm.onset_time && `about ${when(alarm.onset_time, alarm.onset_sample)}`],
    ["Raised", when(alarm.raised_time, alarm.raised_sample) + confidence],
    ["Cleared", when(alarm.cleared_time, alarm.cleared_sample)],
    ["Acknowledged", who(alarm.acknowledged)],
    ["Shelved", who(alarm.shelved)],
    ["Explains", alarm.consequences && explained(alarm.consequences)],
  ];
  const traces = alarm.evidence ?? [];
  const columns = Math.max(1, Math.min(traces.length, Math.floor((room + 12) / 292)));
  const evidence = (trace) => {
    const xs = trace.healthy_m.map((_, n) => trace.first_sample + n);
    const series = [
      { label: "measured", pen: "dots", values: trace.measured_m },
      { label: "if healthy", pen: "second", values: trace.healthy_m },
      { label: "if blocked", pen: "blamed", values: trace.blocked_m },
    ];
    const size = { width: Math.floor((room + 12) / columns) - 12, height: 160 };
    const title = `Evidence in ${trace.pool}${site.is_channel ? ", m" : ""}`;
    const marks = [{ label: "onset", x: alarm.onset_sample }];
    return chart({ title, ...size, xs, tickText: (n) => `#${xs[n]}`, series, marks, readout: false });
  };
  return [
    html(
      "h2",
      {},
      `${alarm.title} ${placeOf(alarm)} `,
      html("span", { class: "quiet" }, `alarm ${alarm.id}`),
    ),
    html("p", {}, alarm.message),
    html(
      "dl",
      {},
      facts.map(([term, value]) => value && [html("dt", {}, term), html("dd", {}, value)]),
    ),
    traces.length > 0 && html("div", { id: "evidence" }, traces.map(evidence)),
  ];
}

function explained(consequences) {
  const line = (kind) => {
    const names = consequences.filter((other) => other.kind === kind).map(placeOf);
    const rest = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "";
    return html(
      "p",
      {},
      [words(kind), names.slice(0, MOST_NAMES).join(", ") + rest].filter(Boolean).join(": "),
    );
  };
  return [...new Set(consequences.map(({ kind }) => kind))].map(line);
}

export async function showJournal(lastEventId) {
  const events = await get(`/api/journal?after=${Math.max(0, lastEventId - JOURNAL_EVENTS)}`);
  const entry = (event) => {
    const order = event.order && `${words(event.order)} ${placeOf(event)}: ${event.value ?? "withdrawn"}`;
    const what = order ?? `${words(event.kind)} ${placeOf(event)}`;
    const who = event.operator ? `, by ${event.operator}${event.comment && `: ${event.comment}`}` : "";
    const text = html("span", {}, html("b", {}, words(event.event).replace("alarm ", "")), ` ${what}${who}`);
    return html("li", {}, html("span", { class: "quiet" }, moment(event.time)), text);
  };
  redraw(byId("journal"), events, () => [...events].reverse().map(entry));
}

export async function exportJournal() {
  const href = URL.createObjectURL(await (await request("/api/journal.csv", {}, 120_000)).blob());
  html("a", { href, download: "weirwatch-journal.csv" }).click();
  URL.revokeObjectURL(href);
}

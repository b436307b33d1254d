// One alarm, standing or closed: what to check, what operators have said, and its evidence.

import { comment } from "./actions.js";
import { get } from "./api.js";
import { showCharts } from "./chart.js";
import { moment } from "./clock.js";
import { openDialog } from "./dialog.js";
import { html, quiet, redraw } from "./dom.js";
import { live } from "./live.js";
import { inUnit, percent, placeOf, signed, someOf, titleOf, titled, unitFor } from "./words.js";

export const loadAlarm = (id) => get(`/api/alarms/${id}`, 60_000);

export function showDetail(panel, alarm) {
  if (!panel.children.length)
    panel.append(html("div", { class: "facts" }), html("div", { class: "evidence" }));
  const { evidence, ...facts } = alarm;
  const addComment = async () => {
    if (await comment(alarm)) showDetail(panel, await loadAlarm(alarm.id));
  };
  redraw(panel.firstChild, [facts, moment(alarm.raised_time)], () => factsOf(alarm, addComment));
  showCharts(
    panel.lastChild,
    evidence.map((trace) => chartOf(alarm, trace)),
  );
}

export async function openAlarm(id) {
  const panel = html("div", { class: "detail" });
  const error = html("p", { class: "error", role: "alert" });
  const close = html(
    "form",
    { method: "dialog" },
    html("div", { class: "controls" }, html("button", {}, "Close")),
  );
  openDialog(`Alarm ${id}`, [panel, error, close], true);
  try {
    showDetail(panel, await loadAlarm(id));
  } catch (fault) {
    error.textContent = `This alarm cannot be shown: ${fault.message}`;
  }
}

function factsOf(alarm, addComment) {
  const confidence = alarm.confidence == null ? "" : `; ${percent(alarm.confidence)} sure`;
  // An action that is still in force has a line of its own.
  const inForce = [alarm.acknowledged?.time, alarm.shelved?.time];
  const comments = alarm.comments.filter(
    (each) => each.event === "alarm_commented" || !inForce.includes(each.time),
  );
  const facts = [
    ["Check", alarm.check],
    ["Began", alarm.onset_time && `about ${moment(alarm.onset_time)}`],
    ["Raised", moment(alarm.raised_time) + confidence],
    ["Cleared", alarm.cleared_time && moment(alarm.cleared_time)],
    ["Acknowledged", alarm.acknowledged && signed(alarm.acknowledged)],
    ["Shelved", alarm.shelved && signed(alarm.shelved)],
    ["Explains", alarm.consequences && explained(alarm.consequences)],
    ["Comments", comments.length > 0 && comments.map((each) => html("p", {}, signed(each)))],
  ];
  return [
    html(
      "div",
      { class: "bar" },
      html("h2", {}, `${titleOf(alarm)} `, quiet(`alarm ${alarm.id}`)),
      html("span", { class: "controls" }, html("button", { onclick: addComment }, "Add a comment")),
    ),
    html("p", {}, alarm.message),
    html(
      "dl",
      {},
      facts.map(([term, value]) => value && [html("dt", {}, term), html("dd", {}, value)]),
    ),
  ];
}

function explained(consequences) {
  const line = (kind) => {
    const names = consequences.filter((other) => other.kind === kind).map(placeOf);
    return html("p", {}, [live.site.titles[kind], someOf(names)].filter(Boolean).join(": "));
  };
  return [...new Set(consequences.map(({ kind }) => kind))].map(line);
}

function chartOf(alarm, trace) {
  const unit = unitFor("length");
  return {
    title: titled(`Evidence in ${trace.pool}`, unit),
    unit,
    height: 165,
    times: trace.times,
    series: [
      { label: "measured", pen: "dots", values: inUnit(trace.measured_m, unit) },
      { label: "if healthy", pen: "second", values: inUnit(trace.healthy_m, unit) },
      { label: "if blocked", pen: "blamed", values: inUnit(trace.blocked_m, unit) },
    ],
    marks: alarm.onset_time ? [{ label: "began", time: alarm.onset_time }] : [],
    hasReadout: false,
  };
}

// The journal's events in plain words, and its export.

import { request } from "./api.js";
import { moment } from "./clock.js";
import { openAlarm } from "./detail.js";
import { html, quiet } from "./dom.js";
import { termsOf } from "./order-form.js";
import { orderText, placeOf, titleOf } from "./words.js";

const MODES = { control: "in control", watch: "only watching", gather: "gathering data" };
const HEADINGS = {
  alarm_commented: "Comment",
  alarm_suppressed: "Explained by another alarm",
  alarm_unsuppressed: "No longer explained",
  order_changed: "Order",
  order_dropped: "Order dropped",
  note_added: "Note",
  note_removed: "Note removed",
  supervision_started: "Weirwatch started",
  supervision_stopped: "Weirwatch stopped",
};

export function entryOf(event) {
  const name = event.event.replace("alarm_", "");
  const heading = HEADINGS[event.event] ?? name[0].toUpperCase() + name.slice(1);
  const who = event.operator && ` by ${event.operator}${event.comment && `: ${event.comment}`}`;
  const message = !event.kind && event.message && html("p", {}, event.message);
  const text = html("div", {}, html("b", {}, heading), " ", subjectOf(event), who, message);
  return html("li", {}, quiet(moment(event.time, true)), text);
}

function subjectOf(event) {
  if (event.kind)
    return html("button", { class: "link", onclick: () => openAlarm(event.id) }, titleOf(event));
  if (event.order === "water") {
    const terms = event.value == null ? "cancelled" : termsOf({ ...event, flow_m3s: event.value });
    return `${event.order_id} at ${placeOf(event)}: ${terms}`;
  }
  if (event.order) return orderText(event);
  const last = event.last_sample_time ? `; the sample before was at ${moment(event.last_sample_time)}` : "";
  return event.mode && `(${MODES[event.mode]}${last})`;
}

export async function exportJournal() {
  const href = URL.createObjectURL(await (await request("/api/journal.csv", {}, 120_000)).blob());
  html("a", { href, download: "weirwatch-journal.csv" }).click();
  URL.revokeObjectURL(href);
}

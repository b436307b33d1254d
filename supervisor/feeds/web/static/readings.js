// What became of every instrument's reading, at the last sample or at any earlier one.

import { Refusal, fetchSlowly, loader, refresh } from "./api.js";
import { MINUTE_MS, day, clock, fromInput, toInput } from "./clock.js";
import { byId, html, quiet, redraw } from "./dom.js";
import { live } from "./live.js";
import { amount, count, fixed, isRoutine, unitFor, useTitle } from "./words.js";

const LARGEST_RATIO = 999;

const load = loader();
// With no `at`, the page follows the present. `asked` counts the user's choices.
const view = { at: null, asked: 0, chosen: null };
let shown, formShows;

// A link to one instrument at one sample.
export const addressOf = (name, time) => `#readings/${encodeURIComponent(`${time} ${name}`)}`;

export function open(address) {
  const [time, ...name] = address.split(" ");
  choose(Number.isNaN(Date.parse(time)) ? null : time, name.join(" "));
}

export function build() {}

export async function show() {
  try {
    await load({
      subject: [view.asked, live.state.site_revision],
      // A past sample changes only by getting a next one.
      key: view.at && shown?.next_time ? null : live.state.sample,
      load: () => fetchSlowly("/api/instruments", view.at ? { at: view.at } : {}),
      show: showSample,
    });
  } catch (fault) {
    if (!(fault instanceof Refusal)) throw fault;
    byId("readings-error").textContent = fault.message;
  }
}

function choose(at, chosen = view.chosen) {
  Object.assign(view, { at, chosen, asked: view.asked + 1 });
  setTimeout(refresh);
}

function showSample(sample) {
  shown = sample;
  const { time, instruments } = sample;
  const isTyping = formShows === view.asked && document.activeElement === byId("readings-at");
  if (time && !isTyping) byId("readings-at").value = toInput(time);
  formShows = view.asked;
  byId("readings-error").textContent = "";
  byId("readings-earlier").ariaDisabled = sample.previous_time ? null : "true";
  byId("readings-later").ariaDisabled = sample.next_time ? null : "true";
  byId("readings-past").hidden = !view.at;
  byId("readings-heading").textContent = time ? `Readings at ${day(time)} ${clock(time)}` : "Readings";
  const rank = ([name, { use }]) => (name === view.chosen ? 0 : use === "used" ? 3 : isRoutine(use) ? 2 : 1);
  const records = Object.entries(instruments).sort((a, b) => rank(a) - rank(b));
  const used = records.filter(([, { use }]) => use === "used").length;
  byId("readings-summary").textContent = records.length
    ? `${used} of ${count(records.length, "reading")} used`
    : time
      ? "No record was kept of this sample's readings."
      : "There is no sample yet.";
  byId("readings").hidden = !records.length;
  redraw(byId("readings").tBodies[0], [records, view.chosen, live.state.site_revision], () =>
    records.map(rowOf),
  );
}

function rowOf([name, { value, expected, variance, test_ratio, use, reason }]) {
  const unit = unitFor("length");
  // A phone has no room for columns, so each figure carries its heading.
  const cell = (label, ...content) => html("td", { class: "number", "data-label": label }, content);
  const spread = expected != null && variance != null && quiet(` ±\u00a0${amount(Math.sqrt(variance), unit)}`);
  const ratio =
    test_ratio > LARGEST_RATIO ? `over ${LARGEST_RATIO}` : fixed(test_ratio, test_ratio < 10 ? 2 : 0);
  const title = use === "used" || isRoutine(use) ? useTitle(use) : html("b", {}, useTitle(use));
  return html(
    "tr",
    { class: name === view.chosen && "chosen" },
    html("th", { scope: "row" }, name),
    cell("Reading", amount(value, unit)),
    cell("Expected", amount(expected, unit), spread),
    cell("Test ratio", test_ratio > 1 ? html("b", {}, ratio) : ratio),
    html("td", { class: "use" }, title, use !== "used" && `. ${reason}`),
  );
}

byId("readings-form").onsubmit = (event) => {
  event.preventDefault();
  const at = live.site ? fromInput(byId("readings-at").value) : NaN;
  // The field has no seconds, and a sample at 03:10:04 is the one of 03:10.
  if (!Number.isNaN(at)) choose(new Date(at + MINUTE_MS - 2).toISOString());
};
byId("readings-earlier").onclick = () => shown?.previous_time && choose(shown.previous_time);
byId("readings-later").onclick = () => shown?.next_time && choose(shown.next_time);
byId("readings-now").onclick = () => choose(null);

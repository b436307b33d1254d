// All that the next shift must know, on one page.

import { addNote, removeNote } from "./actions.js";
import { summaryOf } from "./alarms.js";
import { get, loader } from "./api.js";
import { dayAndTime, millis, moment } from "./clock.js";
import { openAlarm } from "./detail.js";
import { byId, html, linkTo, marker, quiet, redraw } from "./dom.js";
import { isPending, live } from "./live.js";
import { termsOf } from "./order-form.js";
import { blindSpells, orderWords, signed, titleOf } from "./words.js";

const MOST_ORDERS = 12;

const loadRest = loader();

export function build() {}

export function show() {
  const { orders_given, pending, alarms, under_test } = live.state;
  const withdrawn = pending.filter(({ value }) => value == null);
  const tests = under_test.map((gate) => ({ gate }));
  const overrides = [...orders_given, ...withdrawn, ...tests].map((entry) => ({
    ...entry,
    words: entry.order ? orderWords(entry) : "under test",
    waits: isPending(entry.order, entry.gate ?? entry.pool),
  }));
  list(
    "overrides",
    overrides,
    overrideRow,
    "None: every gate is automatic, and every setpoint is the site's own.",
  );
  list(
    "standing",
    alarms.filter((alarm) => !alarm.shelved),
    alarmRow,
    "None.",
  );
  list(
    "shelves",
    alarms.filter((alarm) => alarm.shelved),
    alarmRow,
    "None.",
  );
  list("blind", blindSpells(), blindRow, "None: an attack on any gate would be named.");
  return loadRest({
    subject: live.state.site_revision,
    key: live.state.revision,
    load: () => Promise.all([get("/api/notes"), get("/api/water-orders")]),
    show: ([notes, book]) => {
      list("notes", notes.reverse(), noteRow, "None.");
      list("next-orders", nextTurns(book), turnRow, "No order is open.");
    },
  });
}

const list = (id, entries, row, none) =>
  redraw(byId(id), [entries, live.state.site_revision], () =>
    entries.length
      ? entries.map((entry) => html("li", {}, row(entry)))
      : html("li", { class: "empty" }, none),
  );

const below = (...text) => html("p", { class: "quiet" }, text);

function overrideRow(entry) {
  const name = entry.gate ?? entry.pool;
  const tag = entry.waits && html("span", { class: "tag pending" }, "PENDING");
  return html(
    "div",
    {},
    name && linkTo(name),
    ` ${entry.words} `,
    tag,
    entry.operator && below(signed(entry)),
  );
}

function alarmRow(alarm) {
  const title = html("button", { class: "link", onclick: () => openAlarm(alarm.id) }, titleOf(alarm));
  const action = alarm.shelved ?? alarm.acknowledged;
  const text = html("div", {}, title, below(summaryOf(alarm)), action?.comment && below(signed(action)));
  return [marker(alarm.priority, alarm.state), text];
}

const blindRow = ({ gates, since, reason }) =>
  html("div", {}, html("b", {}, gates.join(", ")), below(`Since ${since}: ${reason}.`));

const noteRow = (note) => [
  html(
    "div",
    {},
    html("p", { class: "note" }, note.comment),
    below(`${note.operator}, ${moment(note.time)}`),
  ),
  html("span", { class: "controls" }, html("button", { onclick: () => removeNote(note) }, "Remove")),
];

// One that is running with no end has no turn to come, and stands last.
function nextTurns({ orders, now }) {
  const turns = orders.map((order) =>
    millis(order.start) > millis(now)
      ? { order, verb: "Starts", time: order.start }
      : { order, verb: "Ends", time: order.end },
  );
  const at = ({ time }) => (time ? millis(time) : Number.MAX_SAFE_INTEGER);
  turns.sort((a, b) => at(a) - at(b));
  return turns.length > MOST_ORDERS
    ? [...turns.slice(0, MOST_ORDERS), { more: turns.length - MOST_ORDERS }]
    : turns;
}

function turnRow({ order, verb, time, more }) {
  if (more) return html("a", { href: "#book" }, `And ${more} more`);
  const when = time ? `${verb} ${dayAndTime(time)}` : "Running";
  return html(
    "div",
    {},
    html("b", {}, `${when}: ${order.name}`),
    " ",
    quiet(`order ${order.id}`),
    below(termsOf(order)),
  );
}

byId("add-note").onclick = addNote;

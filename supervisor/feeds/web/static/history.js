// Looking back over any span of the retention: trends with their gaps, and the journal.

import { Refusal, fetchSlowly, loader, refresh } from "./api.js";
import { showCharts } from "./chart.js";
import { DAY_MS, MINUTE_MS, duration, fromInput, millis, moment, periodS, toInput } from "./clock.js";
import { byId, html, redraw, rove } from "./dom.js";
import { buildIgnored, showIgnored } from "./ignored.js";
import { entryOf, exportJournal } from "./journal.js";
import { findPlace, isPlace, live, nounOf } from "./live.js";
import { neighbourhood, trendCharts } from "./trends.js";

const MOST_GAPS = 5;

const [loadCharts, loadJournal] = [loader(), loader()];
const stopAt = rove(byId("journal"), "button");
// With no `end`, the span follows the present. `asked` counts the user's choices.
const view = { name: null, lengthMs: null, end: null, asked: 0, pages: 1 };
let firstTime, formShows;

export function open(name) {
  choose(name ? { name } : {});
}

export function build() {
  view.lengthMs ??= Math.max(DAY_MS / live.site.speed, MINUTE_MS);
  buildIgnored();
}

export async function show() {
  if (!isPlace(view.name)) view.name = live.site.gates[0].name;
  const [from, to] = span();
  if (formShows !== view.asked) {
    formShows = view.asked;
    [byId("history-name").value, byId("from").value] = [view.name, toInput(from)];
    [byId("to").value, byId("history-error").textContent] = [toInput(to + MINUTE_MS - 1), ""];
  }
  // The browser's clock may be behind the daemon's.
  const query = Object.entries({ from, ...(view.end && { to }) }).map(([key, at]) => [
    key,
    new Date(at).toISOString(),
  ]);
  try {
    await Promise.all([
      showTrends([from, to], query),
      showIgnored(view.name, query, [view.asked, live.state.site_revision], progress()),
      showJournal(query),
    ]);
  } catch (fault) {
    if (!(fault instanceof Refusal)) throw fault;
    byId("history-error").textContent = fault.message;
  }
}

function span() {
  const { time, age_s } = live.state;
  const end = view.end ?? (time ? millis(time) + 1000 * age_s : Date.now());
  return [end - view.lengthMs, end];
}

function choose(choice) {
  Object.assign(view, { asked: view.asked + 1, pages: 1 }, choice);
  setTimeout(refresh);
}

const between = ([from, to]) => ({ lengthMs: to - from, end: to });

// Changes when the span is worth reading again. A long one is costly, and one more sample would hardly show in it.
function progress() {
  const pace = Math.ceil(view.lengthMs / (1000 * periodS()) / 500);
  return !view.end && Math.floor(live.state.sample / pace);
}

function showTrends(shownSpan, query) {
  const near = neighbourhood(view.name);
  return loadCharts({
    subject: [view.asked, live.state.site_revision],
    key: progress(),
    load: () => fetchSlowly("/api/history", [...near.query, ...query]),
    show: (history) => {
      firstTime = history.first_time;
      byId("history-subject").textContent = `${nounOf(view.name)} ${view.name}`;
      const common = { height: 160, span: shownSpan, onZoom: (ends) => choose(between(ends)) };
      showCharts(byId("history-charts"), trendCharts(near, history, common));
      const notes = notesOn(history, shownSpan);
      redraw(byId("history-notes"), notes, () => notes.map((note) => html("p", {}, note)));
    },
  });
}

function notesOn({ times, gaps, is_thinned, first_time }, [from, to]) {
  const gap = ([a, b]) =>
    `No samples from ${moment(a)} to ${moment(b)} (${duration((millis(b) - millis(a)) / 1000)}).`;
  return [
    !times.some((time) => from <= millis(time) && millis(time) <= to) && "There are no samples in this span.",
    ...gaps.slice(-MOST_GAPS).map(gap),
    gaps.length > MOST_GAPS && "There are earlier gaps too.",
    is_thinned && "Each stretch is drawn by its lowest and its highest value.",
    first_time && `The record begins at ${moment(first_time)}. Drag across a chart to look closer.`,
  ].filter(Boolean);
}

function showJournal(query) {
  const filters = {
    topic: byId("topic").value,
    text: byId("words").value,
    place: byId("here").checked && view.name,
  };
  const search = [...query, ...Object.entries(filters).filter(([, value]) => value)];
  const load = async () => {
    const found = { events: [], may_be_more: true };
    for (let page = 0; page < view.pages && found.may_be_more; page++) {
      const next = await fetchSlowly("/api/journal/search", [
        ...search,
        ["before", found.events.at(-1)?.event_id ?? 0],
      ]);
      Object.assign(found, next, { events: [...found.events, ...next.events] });
    }
    return found;
  };
  const show = ({ events, may_be_more }) => {
    const none = html("li", { class: "empty" }, "No such events in this span.");
    redraw(byId("journal"), [events, live.state.site_revision], () =>
      events.length ? events.map(entryOf) : none,
    );
    if (!byId("journal").contains(document.activeElement)) stopAt(byId("journal").querySelector("button"));
    byId("older").hidden = !may_be_more;
  };
  return loadJournal({
    subject: [view.asked, view.pages, filters],
    key: live.state.last_event_id,
    load,
    show,
  });
}

byId("span-form").onsubmit = (event) => {
  event.preventDefault();
  if (!live.site) return;
  const [typed, from, to] = [
    byId("history-name").value,
    fromInput(byId("from").value),
    fromInput(byId("to").value),
  ];
  const name = findPlace(typed);
  if (!name) byId("history-error").textContent = `There is no gate or pool called ${typed}.`;
  else if (!(to > from)) byId("history-error").textContent = "The span must end after it starts.";
  else choose({ name, ...between([from, to]) });
};
const shift = (sign) => () => live.site && choose({ end: span()[1] + sign * view.lengthMs });
[byId("earlier").onclick, byId("later").onclick] = [shift(-1), shift(1)];
for (const button of document.querySelectorAll("[data-days]"))
  button.onclick = () => choose({ end: null, lengthMs: button.dataset.days * DAY_MS });
byId("all-time").onclick = () => {
  view.end = null;
  // The daemon's start comes just before its first sample.
  if (firstTime) choose({ lengthMs: 1.01 * (span()[1] - millis(firstTime)) + MINUTE_MS });
};
byId("topic").onchange =
  byId("words").oninput =
  byId("here").onchange =
    () => {
      view.pages = 1;
      refresh();
    };
byId("older").onclick = () => {
  view.pages++;
  refresh();
};
byId("export").onclick = () =>
  exportJournal().catch(
    (fault) => (byId("history-error").textContent = `The export failed: ${fault.message}`),
  );

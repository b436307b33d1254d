// The history's list of ignored readings: which, from when to when, and why.

import { fetchSlowly, loader, refresh } from "./api.js";
import { moment } from "./clock.js";
import { byId, html, quiet, redraw, rove } from "./dom.js";
import { instrumentsOf, live } from "./live.js";
import { addressOf } from "./readings.js";
import { count, useTitle } from "./words.js";

const load = loader();
const stopAt = rove(byId("ignored"), "a");

export function buildIgnored() {
  const reasons = Object.keys(live.site.uses).filter((use) => use !== "used");
  redraw(byId("ignored-use"), reasons, () => [
    html("option", { value: "" }, "All faults"),
    reasons.map((use) => html("option", { value: use }, useTitle(use))),
  ]);
}

// `asked` and `key` are as for a loader's subject and key.
export function showIgnored(name, query, asked, key) {
  const use = byId("ignored-use").value;
  const names = byId("ignored-here").checked ? instrumentsOf(name) : null;
  const search = [...query, ...(names ?? []).map((each) => ["instrument", each]), ...(use ? [["use", use]] : [])];
  return load({
    subject: [asked, use, names],
    key,
    load: () => (names?.length === 0 ? { spells: [] } : fetchSlowly("/api/instruments/ignored", search)),
    show: ({ spells, may_be_more }) => {
      const note = (text) => html("li", { class: "empty" }, text);
      redraw(byId("ignored"), [spells, may_be_more, live.state.site_revision], () => [
        spells.map(entryOf),
        spells.length === 0 && note("No such readings are on record in this span."),
        may_be_more && note("There are earlier ones too. End the span sooner to see them."),
      ]);
      if (!byId("ignored").contains(document.activeElement)) stopAt(byId("ignored").querySelector("a"));
    },
  });
}

function entryOf({ instrument, use, reason, first_sample, first_time, last_sample, last_time }) {
  const samples = last_sample - first_sample + 1;
  const length = samples > 1 ? `${count(samples, "sample")}, to ${moment(last_time)}` : "1 sample";
  const link = html("a", { href: addressOf(instrument, first_time) }, instrument);
  return html(
    "li",
    {},
    quiet(moment(first_time)),
    html("div", {}, link, " ", html("b", {}, useTitle(use)), ` (${length}). ${reason}`),
  );
}

byId("ignored-use").onchange = byId("ignored-here").onchange = refresh;

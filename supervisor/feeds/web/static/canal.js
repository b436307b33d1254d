// The main page: the channel, the alarms, and the chosen gate or pool.

import { showAlarms } from "./alarms.js";
import { fetchSlowly, loader, refresh } from "./api.js";
import { Channel } from "./channel.js";
import { showCharts } from "./chart.js";
import { duration, periodS } from "./clock.js";
import { showControls } from "./controls.js";
import { loadAlarm, showDetail } from "./detail.js";
import { byId, html, redraw } from "./dom.js";
import { findPlace, isPlace, live, nounOf } from "./live.js";
import { neighbourhood, trendCharts } from "./trends.js";
import { count } from "./words.js";

const SPANS = [48, 144, 432, 1008];

// Until the operator chooses, the view follows the most urgent alarm.
const chosen = { name: null, alarmId: null };
const [loadTrends, loadDetail] = [loader(), loader()];
let channel, shownName, revealed;

export function open(name) {
  chosen.name = name || chosen.name;
  revealed = null;
}

export function build() {
  const { site } = live;
  const extent = [site.gates, site.pools].map((all) => count(all.length, nounOf(all[0].name).toLowerCase()));
  byId("channel-heading").textContent = site.is_channel ? "Channel" : "Process";
  byId("extent").textContent = extent.join(", ");
  const option = (value) =>
    html("option", { value, selected: value === SPANS[1] }, `Last ${duration(value * periodS())}`);
  redraw(byId("span"), periodS(), () => SPANS.map(option));
  [channel, revealed] = [new Channel((name) => choose({ name })), null];
}

export async function show() {
  const { site, state } = live;
  const alarm = state.alarms.find(({ id }) => id === chosen.alarmId) ?? state.alarms[0];
  const name = (shownName = [chosen.name, alarm?.gate, alarm?.pool, shownName, site.gates[0].name].find(
    isPlace,
  ));
  channel.show(name);
  if (name !== revealed) channel.reveal((revealed = name));
  showAlarms(state.alarms, alarm?.id, ({ id, gate, pool }) =>
    choose({ alarmId: id, name: gate ?? pool ?? shownName }),
  );
  byId("subject").textContent = `${nounOf(name)} ${name}`;
  byId("further-back").href = `#history/${encodeURIComponent(name)}`;
  showControls(name);
  byId("detail").hidden = !alarm;
  await Promise.all([showTrends(name), alarm && showAlarm(alarm)]);
}

const showAlarm = (alarm) =>
  loadDetail({
    subject: alarm.id,
    key: [alarm, live.state.revision],
    load: () => loadAlarm(alarm.id),
    show: (found) => showDetail(byId("detail"), found),
  });

function showTrends(name) {
  const [near, samples] = [neighbourhood(name), byId("span").value];
  const attack = live.state.alarms.find(
    (alarm) => alarm.kind === "gate_blocked" && near.gates.includes(alarm.gate),
  );
  const marks = attack?.onset_time ? [{ label: "began", time: attack.onset_time }] : [];
  return loadTrends({
    subject: [name, samples, live.state.site_revision],
    key: live.state.revision,
    load: () => fetchSlowly("/api/trend", [...near.query, ["samples", samples]]),
    show: (trend) => showCharts(byId("trends"), trendCharts(near, trend, { height: 128, marks })),
  });
}

function choose(choice) {
  Object.assign(chosen, choice);
  refresh();
}

byId("span").onchange = refresh;
byId("find").onchange = ({ target }) => {
  const name = live.site && findPlace(target.value);
  if (name) choose({ name });
};

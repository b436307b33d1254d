// Following the daemon, and saying so loudly when that fails.

import { logIn, setProbing } from "./actions.js";
import { exportJournal, showAlarms, showDetail, showJournal } from "./alarms.js";
import { get, session } from "./api.js";
import { Channel } from "./channel.js";
import { byId, duration, html, moment, redraw } from "./dom.js";
import { offerSpans, showOrders, showTrends } from "./trends.js";

// The daemon answers every two seconds at the latest.
const SILENCE_MS = 5000;
const RETRY_MS = 1000;
const SESSION_CHECK_MS = 60_000;
const BEEP_EVERY_MS = 5000;
const MOST_NAMES = 6;
const MODES = { watch: "WATCH ONLY", gather: "GATHERING DATA: NO ATTACK ALARMS" };

let site, state, channel, fault, audio;
let heardAt = -Infinity;
let beepedAt = -Infinity;
// Until the operator chooses, the view follows the most urgent alarm.
const chosen = { name: null, alarmId: null };
let shown = { name: null, alarm: null };

async function follow() {
  let checkedAt = -Infinity;
  for (;;) {
    try {
      const news = await get(`/api/state${state && !fault ? `?revision=${state.revision}` : ""}`);
      const newSite = news.site_revision !== state?.site_revision && (await get("/api/site"));
      if (fault || performance.now() - checkedAt > SESSION_CHECK_MS) {
        await session.check();
        checkedAt = performance.now();
      }
      [state, heardAt, fault] = [{ ...state, ...news }, performance.now(), null];
      if (newSite) setSite(newSite);
      if (news.alarms) await show();
      showStatus();
    } catch (error) {
      fault = error;
      showStatus();
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
    }
  }
}

function setSite(next) {
  site = next;
  const [heading, gates, pools] = site.is_channel
    ? ["Channel", "gate", "pool"]
    : ["Process", "actuator", "sensor"];
  const count = (entries, noun) => `${entries.length} ${noun}${entries.length === 1 ? "" : "s"}`;
  const key = site.gates.every((gate) => gate.command === "head") && site.is_channel ? "commanded head" : "command";
  byId("site-name").textContent = site.name;
  byId("channel-heading").textContent = heading;
  byId("extent").textContent =
    `${count(site.gates, gates)}, ${count(site.pools, pools)}. Under each ${gates}: its ${key} and P(blocked).`;
  byId("mode").textContent = MODES[site.mode] ?? "";
  byId("mode").hidden = !MODES[site.mode];
  byId("probing").hidden = site.mode === "watch";
  byId("names").replaceChildren(
    ...[...site.gates, ...site.pools].map(({ name }) => html("option", { value: name })),
  );
  offerSpans(site);
  channel = new Channel(site, (name) => choose({ name }));
  shown = { name: null, alarm: null };
}

async function show() {
  const alarm = state.alarms.find(({ id }) => id === chosen.alarmId) ?? state.alarms[0];
  const names = [chosen.name, alarm?.gate, alarm?.pool, shown.name, site.gates[0].name];
  const name = names.find((candidate) => channel.parts.has(candidate));
  const moved = name !== shown.name;
  const view = (shown = { name, alarm });
  channel.show(state, name);
  if (moved) channel.reveal(name);
  showAlarms(site, state.alarms, alarm?.id, ({ id, gate, pool }) =>
    choose({ alarmId: id, name: gate ?? pool ?? name }),
  );
  showOrders(site, () => state, name);
  byId("probing").textContent = state.orders.probing_paused ? "Resume probing" : "Pause probing";
  const isCurrent = () => shown === view;
  await Promise.all([
    showTrends(site, state, name, isCurrent),
    showDetail(site, alarm, isCurrent),
    !byId("journal").hidden && showJournal(state.last_event_id),
  ]);
}

function choose(choice) {
  Object.assign(chosen, choice);
  if (state) show().catch((error) => (fault = error));
}

function showStatus() {
  const silentS = (performance.now() - heardAt) / 1000;
  const last = state?.time
    ? ` The last sample was at ${moment(state.time)}, ${duration(state.age_s + silentS)} ago.`
    : "";
  let warning = "";
  if (fault?.status === 401) warning = `NOT LIVE: log in to see this site.${last}`;
  else if (fault || silentS * 1000 > SILENCE_MS) warning = `STALE DATA: no connection to the daemon.${last}`;
  else if (state.stale)
    warning = last
      ? `STALE DATA: the daemon is taking no samples.${last}`
      : "NO DATA: waiting for the first sample.";
  document.body.classList.toggle("stale", warning !== "");
  byId("stale").textContent = warning;
  const cutOff = state?.alarms.some((alarm) => alarm.active && alarm.kind === "link_down");
  byId("pulse").textContent = warning
    ? ""
    : `${cutOff ? "Link down" : "Live"} · sample ${state.sample} at ${moment(state.time)}${site.speed === 1 ? "" : ` · ${site.speed}× speed`}`;
  byId("login").textContent = session.operator ? `Log out ${session.operator}` : "Log in";
  if (session.isViewer) byId("login").append(" (viewer)");
  const faults = [
    ...Object.entries(state?.receiver_faults ?? {}).map(
      ([name, cause]) => `Alarms are not reaching ${name}, and are being tried again. ${cause}`,
    ),
    ...Object.entries(state?.messages_lost ?? {}).map(([name, what]) => `${name} never took ${what}`),
  ];
  showLines(byId("notice"), faults);
  showLines(byId("unwatched"), blindSpells());

  const calling = state?.alarms.filter((alarm) => alarm.state === "unacknowledged").length;
  document.title = [warning && "STALE", calling && `(${calling})`, site?.name, "Weirwatch"]
    .filter(Boolean)
    .join(" ");
  if (audio && (calling || warning) && performance.now() - beepedAt > BEEP_EVERY_MS) beep();
}

function showLines(element, lines) {
  element.hidden = !lines.length;
  redraw(element, lines, () => lines.map((line) => html("div", {}, line)));
}

// One line for each reason, from the time of its longest spell.
function blindSpells() {
  const byReason = new Map();
  for (const [gate, { since, reason }] of Object.entries(state?.unwatched ?? {}))
    byReason.set(reason, [...(byReason.get(reason) ?? []), { gate, since }]);
  return [...byReason].map(([reason, spells]) => {
    const names = spells.slice(0, MOST_NAMES).map(({ gate }) => gate);
    const rest = spells.length > MOST_NAMES ? ` and ${spells.length - MOST_NAMES} more` : "";
    const since = spells.map((spell) => spell.since).sort()[0];
    return `Not watched since ${moment(since)}: ${names.join(", ")}${rest} (${reason}).`;
  });
}

function beep() {
  beepedAt = performance.now();
  const tone = new OscillatorNode(audio, { frequency: 880 });
  tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.3);
}

function showTab(journal) {
  byId("alarms").hidden = journal;
  byId("journal").hidden = byId("export").hidden = !journal;
  byId("show-alarms").ariaPressed = !journal;
  byId("show-journal").ariaPressed = journal;
  choose({});
}

byId("show-alarms").onclick = () => showTab(false);
byId("show-journal").onclick = () => showTab(true);
byId("export").onclick = exportJournal;
byId("span").onchange = () => choose({});
byId("probing").onclick = () => setProbing(!state.orders.probing_paused);
byId("login").onclick = () => (session.operator ? session.end() : logIn()).then(showStatus);
byId("find").onchange = ({ target }) => {
  const [names, typed] = [[...channel.parts.keys()], target.value.trim().toLowerCase()];
  const name =
    names.find((n) => n.toLowerCase() === typed) ?? names.find((n) => n.toLowerCase().includes(typed));
  if (typed && name) choose({ name });
};
// Browsers allow sound only after a click.
byId("sound").onclick = ({ target }) => {
  audio?.close();
  audio = audio ? null : new AudioContext();
  target.ariaPressed = Boolean(audio);
  target.textContent = audio ? "Sound on" : "Sound off";
  if (audio) beep();
};
let width = innerWidth;
addEventListener("resize", () => {
  if (!site || innerWidth === width) return;
  width = innerWidth;
  setSite(site);
  choose({});
});
setInterval(showStatus, 1000);
follow();

// The top of every page: whether the data is live, what calls for attention, and what has yet to be done.

import { setProbing } from "./actions.js";
import { session } from "./api.js";
import { duration, foreignZone, moment, periodS } from "./clock.js";
import { logIn } from "./dialog.js";
import { PRIORITIES, byId, html, marker, redraw } from "./dom.js";
import { live } from "./live.js";
import { blindSpells, orderText, someOf, titleOf } from "./words.js";

// The daemon answers every two seconds at the latest.
const SILENCE_MS = 5000;
const BEEP_EVERY_MS = 5000;
const MODES = { watch: "WATCH ONLY", gather: "GATHERING DATA: NO ATTACK ALARMS" };

export const contact = { heardAt: -Infinity, fault: null, pageFault: null };
let audio;
let beepedAt = -Infinity;

export function showSite() {
  const { name, mode } = live.site;
  byId("site-name").textContent = name;
  byId("mode").textContent = MODES[mode] ?? "";
  byId("mode").hidden = !MODES[mode];
  byId("probing").hidden = mode === "watch";
}

export function showStatus() {
  const { site, state } = live;
  const warning = warningText();
  document.body.classList.toggle("stale", warning !== "");
  redraw(byId("stale"), warning, () => warning);
  byId("login").textContent = session.operator ? `Log out ${session.operator}` : "Log in";
  if (session.isViewer) byId("login").append(" (viewer)");
  const calling = state?.alarms.filter((alarm) => alarm.state === "unacknowledged") ?? [];
  document.title = [warning && "STALE", calling.length && `(${calling.length})`, site?.name, "Weirwatch"]
    .filter(Boolean)
    .join(" ");
  if (audio && (calling.length || warning) && performance.now() - beepedAt > BEEP_EVERY_MS) beep();
  if (!state) return;

  byId("pulse").textContent = warning ? "" : pulseText();
  byId("probing").textContent = state.orders.probing_paused ? "Resume probing" : "Pause probing";
  showCounts(state.alarms.filter((alarm) => alarm.active && alarm.state !== "shelved"));
  showCalling(byId("canal-page").hidden ? calling : []);
  showLines(byId("notice"), [
    ...(contact.pageFault && !warning
      ? [`Part of this page is out of date: ${contact.pageFault.message}`]
      : []),
    ...Object.entries(state.receiver_faults).map(
      ([name, cause]) => `Alarms are not reaching ${name}, and are being tried again. ${cause}`,
    ),
    ...Object.entries(state.messages_lost).map(([name, what]) => `${name} never took ${what}`),
  ]);
  showLines(
    byId("unwatched"),
    blindSpells().map(
      ({ since, gates, reason }) => `Not watched since ${since}: ${someOf(gates)} (${reason}).`,
    ),
  );
  showLines(byId("pending"), state.pending.length ? [pendingText(warning === "")] : []);
}

function warningText() {
  const [{ state }, { fault, heardAt }] = [live, contact];
  const silentS = (performance.now() - heardAt) / 1000;
  const last = state?.time
    ? ` The last sample was at ${moment(state.time)}, ${duration(state.age_s + silentS)} ago.`
    : "";
  if (fault?.status === 401) return `NOT LIVE: log in to see this site.${last}`;
  if (!fault && !state) return "Connecting to the daemon";
  if (fault || silentS * 1000 > SILENCE_MS) return `STALE DATA: no connection to the daemon.${last}`;
  if (!state.stale) return "";
  return last
    ? `STALE DATA: the daemon is taking no samples.${last}`
    : "NO DATA: waiting for the first sample.";
}

function pulseText() {
  const [{ site, state }, zone] = [live, foreignZone()];
  const cutOff = state.alarms.some((alarm) => alarm.active && alarm.kind === "link_down");
  const read = `read at ${moment((state.live ?? state).time, true)}${zone && ` (${zone})`}`;
  return [cutOff ? "Link down" : "Live", read, site.speed !== 1 && `${site.speed}× speed`]
    .filter(Boolean)
    .join(" · ");
}

function pendingText(isLive) {
  const { pending, time } = live.state;
  const next = isLive ? ` The next commands go out at ${moment(Date.parse(time) + 1000 * periodS())}.` : "";
  return `Pending: ${someOf(pending.map(orderText))}.${next}`;
}

function showLines(element, lines) {
  element.hidden = !lines.length;
  redraw(element, lines, () => lines.map((line) => html("div", {}, line)));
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

// On the pages that have no list of alarms.
function showCalling([first, ...rest]) {
  const text = first && `Unacknowledged: ${titleOf(first)}${rest.length ? `, and ${rest.length} more` : ""}`;
  const link = () =>
    html("a", { href: "#canal", class: first.priority }, marker(first.priority, first.state), text);
  redraw(byId("calling"), [text], () => first && link());
}

function beep() {
  beepedAt = performance.now();
  const tone = new OscillatorNode(audio, { frequency: 880 });
  tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.3);
}

byId("probing").onclick = () => setProbing(!live.state.orders.probing_paused);
byId("login").onclick = () => (session.operator ? session.end() : logIn()).then(showStatus);
// Browsers allow sound only after a click.
byId("sound").onclick = ({ target }) => {
  audio?.close();
  audio = audio ? null : new AudioContext();
  target.ariaPressed = Boolean(audio);
  target.textContent = audio ? "Sound on" : "Sound off";
  if (audio) beep();
};

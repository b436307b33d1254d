// Placing, changing and cancelling a water order. Each is first previewed, and only then confirmed.

import { Refusal, post } from "./api.js";
import { showCharts } from "./chart.js";
import { HOUR_MS, dayAndTime, millis, toInput } from "./clock.js";
import { act, commentField, field } from "./dialog.js";
import { html, options } from "./dom.js";
import { live } from "./live.js";
import { gateChart, levelChart } from "./trends.js";
import { amount, someOf, titled, unitFor } from "./words.js";

const BOOK = "/api/water-orders";
const PREDICTION_MS = 190_000;
const NOTICE_MS = 6 * HOUR_MS;
const METHOD =
  "From the site's model, starting at rest at the setpoints, with no probe, weather or unordered use.";

export const termsOf = ({ flow_m3s, start, end }) =>
  `${flow_m3s > 0 ? "+" : ""}${amount(flow_m3s, unitFor("flow"))}, ` +
  `${dayAndTime(start)} ${end ? `to ${dayAndTime(end)}` : "until further notice"}`;

export function placeOrder(book, outlet) {
  const start = Math.ceil((millis(book.now) + NOTICE_MS) / HOUR_MS) * HOUR_MS;
  const choice = html("select", { name: "name" }, options(book.outlets));
  choice.value = outlet || book.outlets[0];
  const fields = [html("label", {}, "Outlet", choice), termFields({ start: toInput(start) })];
  const body = (given) => ({ name: given.name, ...termsIn(given) });
  return confirmOrder(BOOK, { title: "Place an order", fields, verb: "Place it" }, body);
}

export function changeOrder(order) {
  const flow = Number((order.flow_m3s / unitFor("flow").size).toPrecision(6));
  const shown = { flow, start: toInput(order.start), end: order.end ? toInput(order.end) : "" };
  // A term that is left alone keeps what the form has rounded away.
  const body = (given) => {
    const [old, terms] = [termsIn(shown), Object.entries(termsIn(given))];
    const changed = terms.filter(([key, value]) => value !== old[key]);
    if (!changed.length) throw new Refusal(400, "Change the flow, the start or the end.");
    return Object.fromEntries(changed);
  };
  const form = {
    title: `Change order ${order.id} at ${order.name}`,
    fields: termFields(shown),
    verb: "Change it",
  };
  return confirmOrder(`${BOOK}/${order.id}`, form, body);
}

export function cancelOrder(order) {
  const text = `${termsOf(order)}. If it is running, it ends now.`;
  const form = { title: `Cancel order ${order.id} at ${order.name}`, text, verb: "Cancel it" };
  return confirmOrder(`${BOOK}/${order.id}/cancel`, form, () => ({}));
}

const termFields = ({ flow, start, end }) => [
  field(titled("Extra flow", unitFor("flow")), {
    name: "flow",
    type: "number",
    step: "any",
    required: true,
    value: flow,
  }),
  field("Start (empty: now)", { name: "start", type: "datetime-local", value: start }),
  field("End (empty: never)", { name: "end", type: "datetime-local", value: end }),
];

const termsIn = ({ flow, start, end }) => ({
  flow_m3s: Number(flow) * unitFor("flow").size,
  start: start || "now",
  end: end || null,
});

async function confirmOrder(path, { title, text, fields, verb }, body) {
  const [verdict, charts] = [
    html("div", { class: "verdict", role: "status" }),
    html("div", { class: "evidence" }),
  ];
  let [isPreviewed, edits] = [false, 0];
  const clear = (...words) => {
    verdict.replaceChildren(...words);
    showCharts(charts, []);
  };
  const onEdit = (name, button) => {
    if (name === "comment" || name === "force") return;
    [isPreviewed, edits, button.textContent] = [false, edits + 1, "Predict"];
    clear();
  };
  const submit = async (given, button) => {
    const terms = body(given);
    if (isPreviewed) return post(path, { ...terms, comment: given.comment, force: "force" in given });
    const asked = edits;
    clear("Predicting. On a long canal this can take a minute or two.");
    const answer = await post(path, { ...terms, preview: true }, PREDICTION_MS)
      .catch((fault) => {
        throw fault instanceof Refusal
          ? fault
          : new Refusal(0, "The daemon did not answer. Nothing was changed.");
      })
      .finally(clear);
    if (asked !== edits) return false;
    clear(...verdictOf(answer).filter(Boolean));
    if (answer.prediction) showCharts(charts, chartsOf(answer.prediction));
    [isPreviewed, button.textContent] = [true, verb];
    return false;
  };
  const all = [fields && html("div", { class: "terms" }, fields), commentField(), verdict, charts];
  await act({ title, text, fields: all, verb: "Predict", submit, onEdit, isWide: true });
  clear();
}

function verdictOf({ placed, changed, warnings, refusals, prediction, no_prediction }) {
  const warn = (text) => html("p", { class: "warning" }, text);
  const outside = prediction?.outside_limits ?? [];
  const force = html("input", { type: "checkbox", name: "force", required: true });
  const held = prediction?.held ?? [];
  return [
    ...[...placed, ...changed].map((order) => html("p", {}, `${order.name}: ${termsOf(order)}.`)),
    ...warnings.slice(0, 3).map(warn),
    warnings.length > 3 && warn(`There are ${warnings.length - 3} more such warnings.`),
    outside.length > 0 && warn(`These levels are predicted to pass a limit: ${someOf(outside)}.`),
    held.length > 0 && warn(`Blocked or set by hand, and so taken to stay as they are: ${someOf(held)}.`),
    refusals.length > 0 &&
      html("label", { class: "check" }, force, "Take it, although the canal cannot carry it"),
    !prediction && warn(`There is no prediction: ${no_prediction}.`),
    prediction &&
      !outside.length &&
      html("p", {}, html("b", {}, "Every level is predicted to stay within its limits.")),
    prediction?.is_whole === false &&
      warn(`The prediction stops at ${dayAndTime(prediction.times.at(-1))}, before the change is over.`),
    prediction &&
      html(
        "p",
        { class: "quiet" },
        `${METHOD} Shown are the outlet, and the pools and gates that move most.`,
      ),
  ];
}

function chartsOf({ times, levels_m, setpoints_m, flows_m3s }) {
  const level = ([name, levels]) =>
    levelChart(
      live.pools.get(name),
      levels,
      levels.map(() => setpoints_m[name]),
      "predicted",
    );
  const gates = Object.keys(flows_m3s);
  const flows = gates.length ? [gateChart("Flow", unitFor("flow"), flows_m3s, gates)] : [];
  return [...flows, ...Object.entries(levels_m).map(level)].map((spec) => ({ ...spec, times, height: 140 }));
}

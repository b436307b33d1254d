// The order book as a timeline, and what has been delivered against it.

import { fetchSlowly, get, loader, refresh } from "./api.js";
import { showCharts } from "./chart.js";
import { DAY_MS, HOUR_MS, day, dayAndTime, fromInput, millis, periodS, toInput } from "./clock.js";
import { byId, clamp, html, options, quiet, redraw } from "./dom.js";
import { live } from "./live.js";
import { cancelOrder, changeOrder, placeOrder, termsOf } from "./order-form.js";
import { count, figure, fixed, inUnit, titled, unitFor } from "./words.js";

const MOST_ROWS = 100;
const MOST_DATES = 5;
const TREND_DAYS = 3;
// An offtake is worked out from the change of a level, which in one sample is mostly noise.
const POOL_MEAN_HOURS = 6;
const NO_OUTLETS =
  "This site takes no water orders. They need feedback, and an area_m2 for a pool or a known flow for a delivery gate.";

const [loadBook, loadDelivery] = [loader(), loader()];
let book;

export function build() {
  book = null;
}

export async function show() {
  await loadBook({
    subject: live.state.site_revision,
    key: live.state.revision,
    load: () => get("/api/water-orders"),
    show: (found) => (book = found),
  });
  if (!book) return;
  const hasOutlets = book.outlets.length > 0;
  for (const id of ["book-controls", "delivery-panel", "volumes-panel"]) byId(id).hidden = !hasOutlets;
  const pace = live.site.speed === 1 ? "" : `, by a clock that runs at ${live.site.speed}× speed`;
  byId("book-clock").textContent = `On the canal it is ${dayAndTime(book.now)}${pace}.`;
  if (!hasOutlets) return redraw(byId("timeline"), null, () => html("p", { class: "inset" }, NO_OUTLETS));
  redraw(byId("book-outlet"), book.outlets, () => [
    html("option", { value: "" }, "All outlets"),
    options(book.outlets),
  ]);
  redraw(byId("delivery-outlet"), book.outlets, () => {
    const choices = options(book.outlets);
    for (const choice of choices)
      choice.selected = choice.value === (book.orders[0]?.name ?? book.outlets.at(-1));
    return choices;
  });
  showTimeline();
  await showDelivery(byId("delivery-outlet").value);
}

const midnightOf = (time) => fromInput(`${toInput(time).slice(0, 10)}T00:00`);

function showTimeline() {
  const [now, outlet, days] = [millis(book.now), byId("book-outlet").value, Number(byId("book-days").value)];
  // From yesterday on. Noon is on the right day, whatever daylight saving does.
  const noon = midnightOf(now) + 12 * HOUR_MS;
  const midnights = Array.from({ length: days + 3 }, (_, n) => midnightOf(noon + (n - 1) * DAY_MS));
  const [first, last] = [midnights[0], midnights.at(-1)];
  const share = (time) => `${100 * clamp((time - first) / (last - first), 0, 1)}%`;
  const placed = (element, from, to) => {
    Object.assign(element.style, { left: share(from), right: `calc(100% - ${share(to)})` });
    return element;
  };
  const stateOf = ({ start, end }) =>
    end && millis(end) <= now ? "ended" : millis(start) <= now ? "running" : "coming";
  const ended = book.ended.filter(({ end }) => millis(end) > first);
  const wanted = (orders) => orders.filter(({ name }) => !outlet || name === outlet);
  const open = wanted(book.orders);
  const orders = [...wanted(ended).slice(-MOST_ROWS / 10), ...open.slice(0, MOST_ROWS)];

  const row = (order) => {
    const [state, label] = [stateOf(order), `order ${order.id} at ${order.name}`];
    const bar = placed(
      html("span", { class: state }),
      millis(order.start),
      order.end ? millis(order.end) : last,
    );
    const button = (verb, action) =>
      html("button", { "aria-label": `${verb} ${label}`, onclick: () => action(order) }, verb);
    return html(
      "li",
      {},
      html(
        "div",
        {},
        html("b", {}, order.name),
        quiet(` order ${order.id}${order.reference && ` (${order.reference})`}, ${state}`),
        html("p", {}, termsOf(order)),
      ),
      html("div", { class: "track" }, bar),
      html(
        "div",
        { class: "controls" },
        state !== "ended" && [button("Change", changeOrder), button("Cancel", cancelOrder)],
      ),
    );
  };
  const every = Math.ceil((days + 2) / MOST_DATES);
  const date = (time, n) =>
    n % every === 0 && n <= days + 2 - every && placed(html("span", {}, day(time)), time, last);
  const left = open.length - MOST_ROWS;
  redraw(byId("timeline"), [orders, orders.map(stateOf), first, last, left, live.state.site_revision], () => [
    html("div", { class: "dates", "aria-hidden": "true" }, html("div", {}, midnights.map(date))),
    html(
      "ul",
      { class: "rows" },
      orders.map(row),
      !open.length && html("li", { class: "empty" }, "No order is open."),
    ),
    left > 0 &&
      html(
        "p",
        { class: "inset quiet" },
        `And ${count(left, "later order")}. Choose an outlet to see its own.`,
      ),
  ]);
  byId("timeline").style.setProperty("--now", share(now));
  byId("timeline").style.setProperty("--day", `${100 / (days + 2)}%`);
}

function showDelivery(outlet) {
  const { site, state } = live;
  const samples = Math.ceil((TREND_DAYS * 86400) / site.sample_time_s);
  return loadDelivery({
    subject: [outlet, state.site_revision],
    // A week of volumes is too much to ask for at every sample of a fast rig.
    key: Math.floor(state.sample * Math.min(1, periodS() / 5)),
    load: () =>
      Promise.all([fetchSlowly("/api/trend", { outlet, samples }), fetchSlowly("/api/volumes", { days: 7 })]),
    show: ([trend, volumes]) => {
      showCharts(byId("delivery"), [deliveryChart(outlet, trend)]);
      showVolumes(outlet, volumes.filter(({ name }) => name === outlet).reverse());
    },
  });
}

function deliveryChart(outlet, trend) {
  const [unit, { speed, sample_time_s }] = [unitFor("flow"), live.site];
  // On a sped-up rig, this page keeps to the canal's clock.
  const onRig = () => ({
    times: trend.samples.map((n) => millis(book.first_sample_time) + 1000 * n * sample_time_s),
  });
  const samples = live.pools.has(outlet) ? Math.ceil((POOL_MEAN_HOURS * 3600) / sample_time_s) : 1;
  const values = (table) => inUnit(runningMean(table[outlet], samples), unit);
  return {
    title: titled(`Flow at ${outlet}${samples > 1 ? `, mean of the last ${POOL_MEAN_HOURS} h` : ""}`, unit),
    unit,
    height: 220,
    ...(speed === 1 ? { times: trend.times, gaps: trend.gaps } : onRig()),
    series: [
      { label: "delivered", pen: "first", values: values(trend.delivered_m3s) },
      { label: "ordered, with the base flow", pen: "second", values: values(trend.due_m3s) },
    ],
  };
}

const runningMean = (values, samples) =>
  values.map((value, n) => {
    const known = values.slice(Math.max(0, n + 1 - samples), n + 1).filter((each) => each != null);
    return value == null || known.length < samples / 2 ? null : known.reduce((a, b) => a + b) / known.length;
  });

function showVolumes(outlet, days) {
  const unit = unitFor("volume");
  const line = (tag, [first, ...figures]) =>
    html(
      "tr",
      {},
      html("th", {}, first),
      figures.map((text) => html(tag, { class: "number" }, text)),
    );
  const cells = ({ date, ordered_m3, delivered_m3, hours }) => [
    day(fromInput(`${date}T12:00`)),
    figure(ordered_m3, unit),
    figure(delivered_m3, unit),
    ordered_m3 > 0 ? `${fixed(100 * (delivered_m3 / ordered_m3 - 1), 1)}%` : "–",
    fixed(hours, 1),
  ];
  byId("volumes-heading").textContent = `Volumes at ${outlet}`;
  redraw(byId("volumes"), [days, unit], () => [
    html(
      "thead",
      {},
      line("th", ["Day", titled("Ordered", unit), titled("Delivered", unit), "Off by", "Hours"]),
    ),
    html(
      "tbody",
      {},
      days.map((each) => line("td", cells(each))),
    ),
  ]);
}

byId("book-outlet").onchange = ({ target }) => {
  if (target.value) byId("delivery-outlet").value = target.value;
  refresh();
};
byId("book-days").onchange = byId("delivery-outlet").onchange = refresh;
byId("place").onclick = () => book && placeOrder(book, byId("book-outlet").value);

// The charts of a gate or a pool, beside those of its neighbours.

import { PENS } from "./chart.js";
import { live } from "./live.js";
import { inUnit, titled, unitAt, unitFor } from "./words.js";

const MOST_LEVEL_CHARTS = 4;
const PERCENT = { name: "%", size: 0.01, digits: 0 };

export function neighbourhood(name) {
  const { site } = live;
  const gatesOf = (pool) => (site.is_channel ? [...pool.inflow, ...pool.outflow] : [...live.gates.keys()]);
  const pool = live.pools.get(name);
  const pools = pool
    ? [pool]
    : site.pools.filter((p) => gatesOf(p).includes(name)).slice(0, MOST_LEVEL_CHARTS);
  const gates = pool ? gatesOf(pool).slice(0, PENS.length) : [name];
  const query = [...gates.map((gate) => ["gate", gate]), ...pools.map((each) => ["pool", each.name])];
  return { pools, gates, query };
}

export function levelChart(pool, levels, setpoints, label = "measured") {
  const unit = unitFor("length");
  const [high, low] = inUnit([pool.max_level_m, pool.min_level_m], unit);
  return {
    title: titled(`${live.site.is_channel ? "Level" : "Reading"} of ${pool.name}`, unit),
    unit,
    series: [
      { label, pen: "first", values: inUnit(levels, unit) },
      { label: "setpoint", pen: "second", steps: true, values: inUnit(setpoints, unit) },
    ],
    limits: [
      { label: "high limit", value: high },
      { label: "low limit", value: low },
    ],
  };
}

export const gateChart = (title, unit, table, gates, steps = true) => ({
  title: titled(title, unit),
  unit,
  series: gates.map((label, n) => ({ label, pen: PENS[n], steps, values: inUnit(table[label], unit) })),
});

// `common` is for every one of them.
export function trendCharts({ pools, gates }, trend, common) {
  const hasValues = (table) => gates.some((gate) => table[gate].some((value) => value != null));
  const level = (pool) => {
    const setpoints = trend.setpoints_m[pool.name].map((value) => value ?? pool.setpoint_m);
    return levelChart(pool, trend.levels_m[pool.name], setpoints);
  };
  // Commands of different kinds share no axis.
  const commands = (kind) => {
    const own = gates.filter((gate) => live.gates.get(gate).command === kind);
    return gateChart(
      live.site.is_channel ? `Commanded ${kind}` : "Command",
      unitAt(own[0]),
      trend.heads_m,
      own,
    );
  };
  const kinds = [...new Set(gates.map((gate) => live.gates.get(gate).command))];
  const hasFlows = hasValues(trend.flows_m3s) && gates.some((gate) => live.gates.get(gate).quantity !== "flow");
  const chance = gateChart("Chance that it is blocked", PERCENT, trend.probability, gates, false);
  return [
    ...pools.map(level),
    ...kinds.map(commands),
    hasFlows && gateChart("Flow as commanded", unitFor("flow"), trend.flows_m3s, gates),
    hasValues(trend.probability) && { ...chance, range: [-3, 103] },
  ]
    .filter(Boolean)
    .map((spec) => ({ ...spec, times: trend.times, gaps: trend.gaps, ...common }));
}

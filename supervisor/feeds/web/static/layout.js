// Arranging a site's gates and pools in lanes: the main line first, then each branch under its pool.

// A lane is { row, column, end, parent, items, joins }. Gates stand at whole columns, and pools lie between them.
export function lanesOf(site) {
  const lanes = site.is_channel ? channelLanes(site) : processLanes(site);
  // Each lane takes the first row that is free along its whole length.
  const freeRow = [];
  for (const lane of lanes) {
    const last = lane.items.at(-1);
    lane.end = last.column + (last.type === "pool" || lane.joins.length > 0);
    const columns = Array.from({ length: lane.end - lane.column + 1 }, (_, n) => lane.column + n);
    lane.row = Math.max(...columns.map((column) => freeRow[column] ?? 0), (lane.parent?.row ?? -1) + 1);
    for (const column of columns) freeRow[column] = lane.row + 1;
  }
  return lanes;
}

function channelLanes(site) {
  const into = new Map(site.gates.map((gate) => [gate.name, []]));
  for (const pool of site.pools) for (const gate of pool.inflow) into.get(gate).push(pool);
  const drained = new Set(site.pools.flatMap((pool) => pool.outflow));
  const drawn = new Set();
  const lanes = [];

  const reaches = new Map();
  function reach(gate) {
    if (!reaches.has(gate)) {
      reaches.set(gate, 0);
      const onward = into.get(gate).flatMap((pool) => [1, ...pool.outflow.map((next) => 1 + reach(next))]);
      reaches.set(gate, Math.max(0, ...onward));
    }
    return reaches.get(gate);
  }

  function follow(gate, pool, column, parent) {
    const lane = { column, parent, items: [], joins: [] };
    const branches = [];
    lanes.push(lane);
    for (; gate || pool; column++) {
      if (gate) {
        drawn.add(gate);
        lane.items.push({ type: "gate", name: gate, column });
        pool = into.get(gate).find((next) => !drawn.has(next.name));
        lane.joins = into
          .get(gate)
          .filter((next) => next !== pool)
          .map((next) => next.name);
      }
      if (!pool) break;
      drawn.add(pool.name);
      lane.items.push({ type: "pool", name: pool.name, column });
      const exits = pool.outflow.filter((exit) => !drawn.has(exit)).sort((a, b) => reach(b) - reach(a));
      branches.push(
        ...exits
          .slice(1)
          .reverse()
          .map((exit) => [exit, column + 1]),
      );
      [gate, pool, lane.joins] = [exits[0], null, []];
    }
    // From the far end backwards, so that no branch's line crosses another lane.
    for (const [exit, at] of branches.reverse()) if (!drawn.has(exit)) follow(exit, null, at, lane);
  }

  const sources = site.gates.map((gate) => gate.name).filter((gate) => !drained.has(gate));
  for (const gate of sources.sort((a, b) => reach(b) - reach(a))) follow(gate, null, 0, null);
  const unfedFirst = [...site.pools].sort((a, b) => a.inflow.length - b.inflow.length);
  for (const pool of unfedFirst) if (!drawn.has(pool.name)) follow(null, pool, 0, null);
  return lanes;
}

// The general form says nothing of what lies where: a row of its actuators, and one of its sensors.
function processLanes(site) {
  const row = (type, entries) => ({
    column: 0,
    joins: [],
    items: entries.map(({ name }, column) => ({ type, name, column })),
  });
  return [row("gate", site.gates), row("pool", site.pools)];
}

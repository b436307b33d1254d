// Times on the canal's own clock, wherever the browser is. They come as ISO text or as milliseconds.

import { live } from "./live.js";

export const [MINUTE_MS, HOUR_MS, DAY_MS] = [60_000, 3_600_000, 86_400_000];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const TWO = "2-digit";
const FIELDS = {
  weekday: "short",
  year: "numeric",
  month: TWO,
  day: TWO,
  hour: TWO,
  minute: TWO,
  second: TWO,
};

let format;

export function setZone({ timezone, utc_offset }) {
  for (const timeZone of [timezone ?? utc_offset, utc_offset, undefined]) {
    try {
      format = new Intl.DateTimeFormat("en-GB", { ...FIELDS, hourCycle: "h23", timeZone });
      return;
    } catch {
      // This browser does not know the zone by that name.
    }
  }
}

// Named only where a reader could take the times for their own.
export function foreignZone() {
  const differs = Math.abs(wallDate(Date.now()) - Date.now()) > MINUTE_MS;
  return differs ? format.resolvedOptions().timeZone.split("/").at(-1).replaceAll("_", " ") : "";
}

export const millis = (time) => new Date(time).getTime();

const partsOf = (time) =>
  Object.fromEntries(format.formatToParts(millis(time)).map(({ type, value }) => [type, value]));

// A Date that reads in the browser's zone as `time` does on the canal.
export function wallDate(time) {
  const { year, month, day, hour, minute, second } = partsOf(time);
  return new Date(year, month - 1, day, hour, minute, second, millis(time) % 1000);
}

export const periodS = () => live.site.sample_time_s / live.site.speed;

export function clock(time, withSeconds = periodS() < 60) {
  const { hour, minute, second } = partsOf(time);
  return `${hour}:${minute}${withSeconds ? `:${second}` : ""}`;
}

export function day(time) {
  const { weekday, year, month, day } = partsOf(time);
  return `${weekday} ${Number(day)} ${MONTHS[month - 1]}${year === partsOf(Date.now()).year ? "" : ` ${year}`}`;
}

export const dayAndTime = (time) => `${day(time)} ${clock(time, false)}`;

export const moment = (time, withSeconds) =>
  (day(time) === day(Date.now()) ? "" : `${day(time)} `) + clock(time, withSeconds);

// To and from the value of a datetime-local input.
export function toInput(time) {
  const { year, month, day, hour, minute } = partsOf(time);
  return `${year}-${month}-${day}T${hour}:${minute}`;
}

export function fromInput(text) {
  const wanted = Date.parse(`${text}Z`);
  const nearer = (guess) => guess + wanted - Date.parse(`${toInput(guess)}Z`);
  return Number.isNaN(wanted) ? NaN : nearer(nearer(wanted));
}

export function duration(seconds) {
  const [unit, size] = [
    ["d", 86400],
    ["h", 3600],
    ["min", 60],
  ].find(([, s]) => seconds >= 2 * s) ?? ["s", 1];
  return `${Math.round(seconds / size)} ${unit}`;
}

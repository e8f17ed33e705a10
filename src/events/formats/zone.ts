/**
 * Turns a wall-clock reading (as if it were UTC, in milliseconds) into the moment. In the hour that repeats when
 * clocks go back, `previous`, the nanoseconds of the line before, tells which pass it is.
 */
export type Zone = (wall: number, previous?: string) => number;

export const ZONE_FORMS = 'an IANA name such as "Europe/Rome", "UTC", or an offset such as "+02:00"';

const MINUTE = 60_000;
const DAY = 86_400_000;
/** Clocks change at a multiple of this. */
const STEP = 15 * MINUTE;

/** Only the abbreviations that have one meaning: CST, IST and BST have several. */
const HOURS_BY_NAME = new Map(
  Object.entries({
    ...{ Z: 0, UTC: 0, GMT: 0, WET: 0, WEST: 1, CET: 1, CEST: 2, EET: 2, EEST: 3, MSK: 3, HKT: 8, SGT: 8 },
    ...{ JST: 9, KST: 9, AEST: 10, AEDT: 11, NZST: 12, NZDT: 13 },
    ...{ EDT: -4, EST: -5, CDT: -5, MDT: -6, MST: -7, PDT: -7, PST: -8 },
  }),
);

/** Milliseconds east of UTC for `+02:00`, `-0500`, `UTC+2` or `CEST`. */
export function parseOffset(text: string): number | undefined {
  const hours = HOURS_BY_NAME.get(text.toUpperCase());
  if (hours !== undefined) return hours * 60 * MINUTE;
  const match = /^(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?$/i.exec(text);
  if (!match) return undefined;
  return (match[1] === "-" ? -1 : 1) * (Number(match[2]) * 60 + Number(match[3] ?? 0)) * MINUTE;
}

function changingZone(offsetAt: (moment: number) => number): Zone {
  let step = Number.NaN;
  let [first, second] = [0, 0];
  return (wall, previous) => {
    if (Math.floor(wall / STEP) !== step) {
      step = Math.floor(wall / STEP);
      const [before, after] = [offsetAt(wall - DAY), offsetAt(wall + DAY)];
      const fitting = [before, after].filter((offset) => offsetAt(wall - offset) === offset);
      [first, second] = [fitting[0] ?? before, fitting.at(-1) ?? before];
    }
    if (first === second || previous === undefined) return wall - first;
    const before = Number(previous) / 1e6;
    const steppedBack = before > wall - first + MINUTE && before < wall - second + 60 * MINUTE;
    return wall - (steppedBack ? second : first);
  };
}

export const hostZone = (): Zone => changingZone((moment) => -new Date(moment).getTimezoneOffset() * MINUTE);

/** Reads one of `ZONE_FORMS`. */
export function parseZone(spelling: string): Zone | undefined {
  const name = spelling.trim();
  // These three are also IANA names, and then include their summer time.
  const offset = /^[CEW]ET$/i.test(name) ? undefined : parseOffset(name);
  if (offset !== undefined) return (wall) => wall - offset;
  try {
    const format = new Intl.DateTimeFormat("en-US", { timeZone: name, timeZoneName: "longOffset" });
    return changingZone((moment) => parseOffset(/GMT(?:[+-]\d\d:\d\d)?/.exec(format.format(moment))?.[0] ?? "") ?? 0);
  } catch {
    return undefined;
  }
}

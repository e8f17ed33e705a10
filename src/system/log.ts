import { writeSync } from "node:fs";
import pino from "pino";
import { STDERR, writesToJournal } from "./journal-stream.ts";
import { printable } from "./text.ts";

export type Log = Pick<pino.Logger, "debug" | "info" | "warn" | "error"> & { child(bindings: object): Log };
export const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

const SYSLOG_PRIORITY: Record<string, number> = { debug: 7, info: 6, warn: 4, error: 3 };

/** Logs to stderr, a line of text each: with journald's priority prefix under systemd, else with time and level. */
export function createLog(level: LogLevel = "info"): Log {
  const journal = writesToJournal();
  const write = (json: string) => {
    const { level, msg, ...details } = JSON.parse(json);
    const prefix = journal ? `<${SYSLOG_PRIORITY[level]}>` : `${new Date().toISOString()} ${level.padEnd(5)} `;
    const suffix = Object.entries(details).map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
    try {
      writeSync(STDERR, `${prefix}${printable(msg + suffix.join(""))}\n`);
    } catch {
      // A closed or full stderr must not stop the shipping.
    }
  };
  return pino({ level, base: null, timestamp: false, formatters: { level: (label) => ({ level: label }) } }, { write });
}

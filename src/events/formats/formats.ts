import { access } from "./access.ts";
import { cef } from "./cef.ts";
import { cri } from "./container.ts";
import type { Format } from "./format.ts";
import { apt, audit, dpkg } from "./host-logs.ts";
import { journalExport } from "./journal.ts";
import { json } from "./json.ts";
import { logfmt } from "./keyed.ts";
import type { FormatName } from "./names.ts";
import { syslog } from "./syslog.ts";
import { csv } from "./table.ts";
import { text } from "./text.ts";

export const FORMATS: Record<FormatName, Format> = {
  json,
  audit,
  cef,
  access,
  dpkg,
  apt,
  cri,
  syslog,
  logfmt,
  csv,
  tsv: csv,
  "journal-export": journalExport,
  text,
};

/** The formats that one record suffices to recognise, the most particular first. */
export const RECOGNISABLE = ["json", "audit", "cef", "access", "dpkg", "apt", "cri", "syslog", "logfmt"] as const;

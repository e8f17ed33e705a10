export const FORMAT_NAMES = [
  "syslog",
  "audit",
  "json",
  "logfmt",
  "cef",
  "csv",
  "tsv",
  "access",
  "journal-export",
  "cri",
  "dpkg",
  "apt",
  "text",
] as const;

export type FormatName = (typeof FORMAT_NAMES)[number];

const OTHER_NAMES: Partial<Record<FormatName, string[]>> = {
  syslog: ["rfc3164", "rfc5424", "rsyslog"],
  audit: ["auditd"],
  json: ["jsonl", "ndjson", "json-lines", "gelf", "log4j2", "docker", "journal-json"],
  access: ["apache", "nginx", "combined", "common", "clf"],
  "journal-export": ["export"],
  text: ["plain", "txt", "raw"],
};

/** The format behind a name as a user may spell it. */
export function formatNamed(spelling: string): FormatName | undefined {
  const name = spelling.trim().toLowerCase().replace(/[_ ]/g, "-");
  return FORMAT_NAMES.find((format) => format === name || OTHER_NAMES[format]?.includes(name));
}

export const DATE_ORDERS = ["dmy", "mdy", "ymd"] as const;

import { ECS_FIELDS, OWN_FIELDS } from "../../events/field-types.ts";

export type MappingField = { is_gulp_type: "context_name" | "source_name" } | { ecs: string };

/** The names that Linux Sigma rules use, and the fields that hold their values. No document has these keys. */
export const SIGMA_NAMES: Record<string, string> = {
  // Process, file and network events.
  Image: "process.executable",
  CommandLine: "process.command_line",
  CurrentDirectory: "process.working_directory",
  ProcessId: "process.pid",
  ParentImage: "process.parent.executable",
  ParentCommandLine: "process.parent.command_line",
  ParentProcessId: "process.parent.pid",
  User: "user.name",
  Computer: "host.hostname",
  TargetFilename: "file.path",
  SourceIp: "source.ip",
  SourcePort: "source.port",
  DestinationIp: "destination.ip",
  DestinationPort: "destination.port",
  DestinationHostname: "destination.domain",
  Message: "bridge.text",
  // auditd.
  type: "auditd.type",
  syscall: "auditd.syscall",
  SYSCALL: "auditd.syscall",
  key: "auditd.key",
  nametype: "auditd.nametype",
  auid: "auditd.auid",
  exe: "process.executable",
  comm: "process.name",
  cwd: "process.working_directory",
  proctitle: "process.title",
  name: "file.path",
  uid: "user.id",
  euid: "user.effective.id",
  unit: "service.name",
  ...Object.fromEntries(Array.from({ length: 8 }, (_, index) => [`a${index}`, `auditd.a${index}`])),
  // sudo.
  USER: "user.effective.name",
  // Web servers.
  "c-ip": "source.ip",
  "cs-method": "http.request.method",
  "cs-uri": "url.original",
  "cs-uri-stem": "url.path",
  "cs-uri-query": "url.query",
  "cs-referer": "http.request.referrer",
  "cs-user-agent": "user_agent.original",
  "c-useragent": "user_agent.original",
  "sc-status": "http.response.status_code",
};

/** Gulp knows these without a mapping. */
const BUILT_IN = new Set(["event.original", "event.code", "event.sequence", "event.duration", "log.file.path"]);

/** Gulp turns a mapped value into text where its index has no such field yet, so of the bridge's own only text is here. */
const OWN_TEXT = [...OWN_FIELDS].filter(([name, type]) => type === "keyword" && !name.startsWith("bridge."));

const OWN_NAMES = [...ECS_FIELDS.keys(), ...OWN_TEXT.map(([name]) => name)].filter((name) => !BUILT_IN.has(name));

/** The `fields` of the mapping that goes with every chunk. Gulp translates a Sigma rule's names through it. */
export const LEAN_FIELDS: Record<string, MappingField> = {
  "bridge.context": { is_gulp_type: "context_name" },
  "bridge.source": { is_gulp_type: "source_name" },
  ...Object.fromEntries(Object.entries(SIGMA_NAMES).map(([name, ecs]) => [name, { ecs }])),
};

/** With these a rule can also use the documents' own names. Gulp spends time on each that a document has. */
export const MAPPING_FIELDS: Record<string, MappingField> = {
  ...LEAN_FIELDS,
  ...Object.fromEntries(OWN_NAMES.map((name) => [name, { ecs: name }])),
};

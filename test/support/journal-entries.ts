/**
 * An entry under the journal's own field names. A list repeats its field. `__REALTIME_TIMESTAMP`,
 * `__MONOTONIC_TIMESTAMP` (microseconds) and `_BOOT_ID` may be left out.
 */
export type TestEntry = Record<string, string | number | Uint8Array | (string | Uint8Array)[] | undefined>;

export const bootId = (boot: number): string => Bun.MD5.hash(`boot ${boot}`, "hex");

/** The number that `generateEntries` gave the entry behind a document. */
export const numberOf = (document): number => Number(JSON.parse(document["event.original"]).SERIAL);

type Pick = (below: number) => number;

const USERS = ["alice", "bob", "deploy", "postgres", "backup"];
const PATHS = ["/", "/api/v1/orders", "/api/v1/users", "/login", "/static/app.js", "/healthz"];
const user = (pick: Pick) => USERS[pick(USERS.length)];
const address = (pick: Pick) => `198.51.100.${1 + pick(250)}`;
const peer = (pick: Pick) => `${address(pick)} port ${32768 + pick(28000)}`;

interface Program {
  name: string;
  /** Of a hundred entries. */
  share: number;
  unit?: string;
  executable?: string;
  uid?: number;
  transport: string;
  facility: number;
  /** After how many entries of the journal a new process takes over. */
  lifetime?: number;
  message(pick: Pick): string;
  more?: TestEntry;
}

const PROGRAMS: Program[] = [
  {
    name: "nginx",
    share: 30,
    unit: "nginx.service",
    executable: "/usr/sbin/nginx",
    uid: 33,
    transport: "stdout",
    facility: 3,
    message: (pick) =>
      `${address(pick)} - - "GET ${PATHS[pick(6)]}?page=${pick(500)} HTTP/1.1" ${[200, 200, 304, 404][pick(4)]} ${pick(90000)}`,
  },
  {
    name: "orders",
    share: 10,
    unit: "orders.service",
    executable: "/opt/orders/bin/orders",
    uid: 998,
    transport: "stdout",
    facility: 3,
    message: (pick) =>
      JSON.stringify({
        level: "info",
        msg: "order placed",
        order: pick(1e6),
        customer: user(pick),
        took_ms: pick(900),
      }),
  },
  {
    name: "postgres",
    share: 15,
    unit: "postgresql@15-main.service",
    executable: "/usr/lib/postgresql/15/bin/postgres",
    uid: 104,
    transport: "syslog",
    facility: 16,
    lifetime: 2000,
    message: (pick) =>
      `LOG:  duration: ${pick(900)}.${pick(999)} ms  statement: SELECT * FROM orders LIMIT ${pick(99)}`,
  },
  {
    name: "sshd",
    share: 10,
    unit: "ssh.service",
    executable: "/usr/sbin/sshd",
    transport: "syslog",
    facility: 4,
    lifetime: 30,
    message: (pick) =>
      [
        `Accepted password for ${user(pick)} from ${peer(pick)} ssh2`,
        `Failed password for invalid user admin from ${peer(pick)} ssh2`,
        `Received disconnect from ${peer(pick)}:11: disconnected by user`,
      ][pick(3)],
  },
  {
    name: "CRON",
    share: 5,
    unit: "cron.service",
    executable: "/usr/sbin/cron",
    transport: "syslog",
    facility: 9,
    lifetime: 60,
    message: (pick) => `(${user(pick)}) CMD (/usr/local/bin/report --shard ${pick(16)})`,
  },
  {
    name: "systemd",
    share: 10,
    unit: "init.scope",
    executable: "/usr/lib/systemd/systemd",
    transport: "journal",
    facility: 3,
    message: () => "Started backup.service - Nightly backup.",
    more: { _PID: 1, UNIT: "backup.service", CODE_FILE: "src/core/job.c", CODE_LINE: 768, JOB_TYPE: "start" },
  },
  {
    name: "web",
    share: 15,
    unit: "docker.service",
    executable: "/usr/bin/dockerd",
    transport: "journal",
    facility: 3,
    message: (pick) => `Processed job ${pick(1e6)} from queue mail for ${user(pick)} in ${pick(900)} ms`,
    more: { CONTAINER_ID: "4f66ad9a0b2e", CONTAINER_NAME: "web", IMAGE_NAME: "example/web:1.4" },
  },
  {
    name: "kernel",
    share: 5,
    transport: "kernel",
    facility: 0,
    message: (pick) => `docker0: port ${pick(9)}(veth${pick(1e6).toString(16)}) entered forwarding state`,
  },
];

function fixedFields({ name, unit, executable, uid = 0, transport, facility }: Program, boot: string): TestEntry {
  const common = { _TRANSPORT: transport, SYSLOG_FACILITY: facility, SYSLOG_IDENTIFIER: name };
  if (!executable) return common;
  return {
    ...common,
    _UID: uid,
    _GID: uid,
    _COMM: executable.split("/").at(-1),
    _EXE: executable,
    _CMDLINE: `${executable} --foreground`,
    _CAP_EFFECTIVE: uid ? "0" : "1ffffffffff",
    _SELINUX_CONTEXT: "unconfined",
    _SYSTEMD_CGROUP: `/system.slice/${unit}`,
    _SYSTEMD_UNIT: unit,
    _SYSTEMD_SLICE: "system.slice",
    _SYSTEMD_INVOCATION_ID: Bun.MD5.hash(`${boot} ${unit}`, "hex"),
    _STREAM_ID: transport === "stdout" ? Bun.MD5.hash(`${unit} ${boot}`, "hex") : undefined,
  };
}

export interface GenerateOptions {
  count: number;
  /** The first entry's number. */
  from?: number;
  /** Spreads the entries over this many boots, a millisecond apart. With 0 the writer's boot and clock apply. */
  boots?: number;
  /** The first entry's time, in milliseconds since 1970. */
  startMs?: number;
  host?: string;
  seed?: number;
}

/** Realistic entries of about 22 fields, numbered in `SERIAL`. The same options give the same entries. */
export function* generateEntries(options: GenerateOptions): Generator<TestEntry> {
  const { count, from = 0, boots = 3, startMs = Date.UTC(2025, 0, 1), host = "web1", seed = 1 } = options;
  let state = seed + from;
  const pick: Pick = (below) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
  const machine = { _HOSTNAME: host, _MACHINE_ID: Bun.MD5.hash(host, "hex"), _RUNTIME_SCOPE: "system" };
  const perBoot = Math.ceil(count / Math.max(boots, 1));
  let boot = "";
  let mix: [Program, TestEntry][] = [];
  for (let index = 0; index < count; index++) {
    if (index % perBoot === 0) {
      boot = bootId(index / perBoot);
      mix = PROGRAMS.flatMap((program) => Array(program.share).fill([program, fixedFields(program, boot)]));
    }
    const [program, fixed] = mix[pick(mix.length)];
    const number = from + index;
    const time = (startMs + index) * 1000 + pick(900);
    const pid = 400 + PROGRAMS.indexOf(program) + 10 * (Math.floor(number / (program.lifetime ?? Infinity)) % 400_000);
    const syslog = program.transport === "syslog";
    yield {
      __REALTIME_TIMESTAMP: boots ? time : undefined,
      __MONOTONIC_TIMESTAMP: boots ? 1e6 + (from + (index % perBoot)) * 1000 : undefined,
      _BOOT_ID: boots ? boot : undefined,
      ...machine,
      ...fixed,
      PRIORITY: pick(20) === 0 ? 3 + pick(3) : 6,
      _PID: program.executable && pid,
      SYSLOG_PID: syslog ? pid : undefined,
      SYSLOG_TIMESTAMP: syslog ? `Jan  1 ${new Date(time / 1000).toISOString().slice(11, 19)} ` : undefined,
      ...program.more,
      MESSAGE: program.message(pick),
      _SOURCE_REALTIME_TIMESTAMP: syslog || program.transport === "journal" ? time - 20 : undefined,
      SERIAL: number,
    };
  }
}

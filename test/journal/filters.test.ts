import { afterAll, beforeAll, expect, test } from "bun:test";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { journalParams } from "../../src/sources/journal/params.ts";
import { writeJournal } from "../support/journal.ts";
import { JOURNALCTL, range, Task } from "./harness.ts";

const CORE_DUMP = "fc2e22bc6ee647b6b90729ab34a250b1";
const ENTRIES = [
  { _SYSTEMD_UNIT: "ssh.service", _SYSTEMD_SLICE: "system.slice", SYSLOG_IDENTIFIER: "sshd", _UID: 0 },
  { _SYSTEMD_UNIT: "ssh.socket" },
  { _SYSTEMD_UNIT: "getty@tty1.service", _UID: 0, TAG: ["a", "b"] },
  { _SYSTEMD_UNIT: "my\\x20app.service", SYSLOG_IDENTIFIER: "--file=/etc/shadow", _UID: 1000, TAG: "" },
  { _SYSTEMD_UNIT: "init.scope", _SYSTEMD_CGROUP: "/init.scope", _PID: 1, UNIT: "ssh.service" },
  { _SYSTEMD_UNIT: "init.scope", _SYSTEMD_CGROUP: "/init.scope", _PID: 1, UNIT: "srv-my\\x2ddata.mount" },
  { _PID: 77, UNIT: "ssh.service", _UID: 1000, TAG: "a" },
  { _UID: 0, OBJECT_SYSTEMD_UNIT: "ssh.service" },
  { _UID: 1000, OBJECT_SYSTEMD_UNIT: "ssh.service" },
  { _UID: 0, MESSAGE_ID: CORE_DUMP, COREDUMP_UNIT: "ssh.service" },
  { _UID: 0, COREDUMP_UNIT: "ssh.service", TAG: "x=y" },
].map((entry, SERIAL) => ({ ...entry, SERIAL, PRIORITY: SERIAL < 8 ? SERIAL : undefined }));

let directory: string;
beforeAll(async () => {
  directory = mkdtempSync(join(tmpdir(), "journal-"));
  await writeJournal(directory, ENTRIES);
});
afterAll(() => rmSync(directory, { recursive: true }));

const read = async (params) => (await new Task({ directory, since: "all", follow: false, ...params }).begin()).run();

function journalctl({ units = [], identifiers = [], priority, matches = [] }) {
  const flags = [units.map((unit) => `--unit=${unit}`), identifiers.map((name) => `--identifier=${name}`)].flat();
  if (priority !== undefined) flags.push(`--priority=${priority}`);
  const { stdout } = Bun.spawnSync([JOURNALCTL, "-D", directory, "-o", "json", ...flags, ...matches]);
  return Bun.JSONL.parse(stdout).map((entry) => Number(entry.SERIAL));
}

test.each(
  [
    { units: ["ssh"] },
    { units: ["ssh.socket", "getty@tty1"] },
    { units: ["ssh*"] },
    { units: ["getty@tty[0-9].serv?ce", "*\\x20*"] },
    { units: ["my app", "/srv/my-data"] },
    { units: ["system.slice"] },
    { identifiers: ["sshd", "--file=/etc/shadow"] },
    { priority: "err" },
    { priority: 0 },
    { priority: "notice..crit" },
    { matches: ["TAG=b", "TAG=", "TAG=x=y"] },
    { matches: ["TAG=a", "_UID=1000"] },
    { matches: ["TAG=a", "_UID=1000", "+", "_PID=1"] },
    { units: ["ssh"], priority: "warning", matches: ["_UID=0", "+", "_UID=1000"] },
  ].map((params) => [JSON.stringify(params), params]),
)("%s selects what journalctl selects", async (_, params) => {
  const done = await read(params);
  expect(done.numbers).toEqual(journalctl(params));
  expect(done.numbers).not.toBeEmpty();
  expect(done.numbers.length + done.filtered).toBe(ENTRIES.length);
});

test("exclude_units leaves out what units would select", async () => {
  const selected = journalctl({ units: ["ssh*"] });
  const { numbers } = await read({ exclude_units: "ssh*" });
  expect(numbers).toEqual(range(0, ENTRIES.length).filter((number) => !selected.includes(number)));
});

test.each([
  [{ priority: "loud" }, "emerg, alert"],
  [{ priority: 8 }, "0 to 7"],
  [{ priority: "1..2..3" }, "range"],
  [{ matches: "--file=/etc/shadow" }, "FIELD=value"],
  [{ matches: "_uid=0" }, "capitals"],
  [{ matches: ["+", "A=1"] }, "between two matches"],
  [{ matches: ["A=1", "+"] }, "between two matches"],
  [{ namespace: "../x" }, "must be a name"],
  [{ units: [""] }, "must not be empty"],
])("refuses %j", (params, words) => {
  expect(journalParams.safeParse(params).error?.issues[0].message).toContain(words);
});

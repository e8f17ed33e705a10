import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { $ } from "bun";
import fc from "fast-check";
import { ALL_SAMPLES } from "../events/samples.ts";
import { hostileFields, hostileKey, hostileText } from "../events/support.ts";
import { cleanEnvironment, ROOT, runCli } from "../support/binary.ts";
import { generateEntries, recordJournalctl, writeJournal } from "../support/journal.ts";
import { scratchFolder } from "../support/scratch.ts";

// Most tests of parsing and mapping run the sources. These hold the compiler's machine code to them.

const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed: 6, numRuns });
const OBJECTS = sample(hostileFields(hostileKey), 1000);
const TEXTS = sample(hostileText, 1000);

const LINES = [
  ...ALL_SAMPLES,
  ...ALL_SAMPLES.map(({ program, message }) => ({
    program,
    message: message.replace(/alice|root/, "x ".repeat(4000)),
  })),
  ...TEXTS.map((text, at) => {
    const { program, message } = ALL_SAMPLES[at % ALL_SAMPLES.length];
    return { program, message: message.replace(/alice|\d+/, () => text) };
  }),
  ...OBJECTS.map((object) => ({ program: "app", message: JSON.stringify(object) })),
];

async function expectSameDocuments(params, atLeast, env = {}) {
  const args = ["preview", "--params", JSON.stringify(params)];
  const compiled = await runCli(args, { env });
  const sources = await $`${process.execPath} src/cli/main.ts ${args}`.cwd(ROOT).env(cleanEnvironment()).text();
  expect([compiled.status, compiled.stderr]).toEqual([0, ""]);
  expect(compiled.stdout.split("\n")).toEqual(sources.split("\n"));
  expect(sources.split("\n").length).toBeGreaterThan(atLeast);
}

test("the executable makes the sources' documents of a journal, and reads its backlog directly", async () => {
  const directory = scratchFolder();
  const entries = [...generateEntries({ count: 6000 })];
  for (const [at, { program, message }] of LINES.entries()) {
    Object.assign(entries[at * 2], { SYSLOG_IDENTIFIER: program, MESSAGE: message, TEXT: TEXTS[at % 1000] });
  }
  await writeJournal(directory, entries);
  await expectSameDocuments({ directory, direct: false }, 6000);
  const { env, given } = recordJournalctl(scratchFolder());
  await expectSameDocuments({ directory }, 6000, env);
  expect(given().match(/^SERIAL=[345]000$/m)).toBeNull();
});

test("the executable makes the sources' documents of files", async () => {
  const folder = scratchFolder();
  const time = (at) => new Date(Date.UTC(2026, 0, 1) + at * 37).toISOString();
  const files = {
    "syslog.log": LINES.map(({ program, message }, at) => `${time(at)} web1 ${program}[7]: ${message}`),
    "app.jsonl": OBJECTS.map((object, at) => JSON.stringify({ time: time(at), ...object })),
    "alike.jsonl": TEXTS.map((text, at) => JSON.stringify({ ts: time(at), msg: `a "${text}"`, n: at / 8, text })),
    "logfmt.log": TEXTS.map((text, at) => `time=${time(at)} level=warn text=${JSON.stringify(text)}`),
    "table.csv": ["time,user,text", ...TEXTS.map((text, at) => `${time(at)},bob,"${text.replaceAll('"', '""')}"`)],
    "access.log": TEXTS.map(
      (text) => `2001:db8::7 - - [01/Jan/2026:00:00:00 +0100] "GET /${encodeURI(text.toWellFormed())} HTTP/1.1" 200 5`,
    ),
  };
  for (const [name, lines] of Object.entries(files)) writeFileSync(join(folder, name), `${lines.join("\n")}\n`);
  await expectSameDocuments({ source: "file", paths: [`${folder}/*`] }, 7000);
});

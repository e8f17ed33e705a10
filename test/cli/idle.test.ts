import { expect, test } from "bun:test";
import { cleanMappings, giveBackMemory } from "../../src/system/idle.ts";
import { memoryOf } from "../support/processes.ts";

const mapping = (range, rest, { anonymous = 0, swap = 0 } = {}) =>
  `${range} ${rest}\nRss:    8 kB\nAnonymous:    ${anonymous} kB\nSwap:    ${swap} kB\nVmFlags: rd mr\n`;

test("drops only mappings that their files can restore", () => {
  const smaps = [
    mapping("1000-3000", "r-xp 00000000 fe:00 77    /usr/bin/gulp-bridge"),
    mapping("3000-4000", "r--p 00002000 fe:00 77    /usr/bin/gulp-bridge", { anonymous: 4 }),
    mapping("4000-5000", "r--p 00003000 fe:00 77    /usr/bin/gulp-bridge", { swap: 4 }),
    mapping("5000-6000", "rw-p 00004000 fe:00 77    /usr/bin/gulp-bridge"),
    mapping("6000-7000", "r--s 00000000 fe:00 78    /var/lib/gulp-bridge/agent.db-shm"),
    mapping("7000-8000", "r-xp 00000000 00:00 0     [vdso]"),
    mapping("ffff80000000-ffff80001000", "r--p 00000000 fe:00 79    /usr/lib/libc.so.6"),
  ];
  expect(cleanMappings(smaps.join(""))).toEqual([
    { start: 0x1000n, bytes: 0x2000n },
    { start: 0xffff80000000n, bytes: 0x1000n },
  ]);
});

test("has less code mapped after giving memory back", async () => {
  const before = memoryOf(process.pid, "RssFile");
  await giveBackMemory();
  expect(memoryOf(process.pid, "RssFile")).toBeLessThan(before);
});

import { expect, test } from "bun:test";
import fc from "fast-check";
import { numbered, range, useJournals } from "./harness.ts";

const { journal, read } = useJournals();

const step = fc.constantFrom("log", "log", "read", "read", "rotate", "vacuum", "reboot", "crash", "back", "forward");

test.each([
  ["through journalctl", Infinity],
  ["directly", 1],
])(
  "whatever happens to the journal, what it holds is read once %s and a gap stands for the rest",
  async (_, minBacklog) => {
    const property = fc.asyncProperty(fc.array(step, { minLength: 12, maxLength: 20 }), async (steps) => {
      const live = journal();
      let logged = 0;
      const log = async () => {
        await live.append(numbered(logged, logged + 3));
        logged += 3;
      };
      await log();
      const task = await read(live, {}, { minBacklog });
      expect(task.readDirectly > 0).toBe(minBacklog === 1);
      const actions = {
        log,
        read: () => task.run(),
        rotate: () => live.rotate().then(log),
        vacuum: () => live.vacuum(),
        reboot: () => live.reboot().then(log),
        crash: () => live.reboot({ clean: false }).then(log),
        back: () => (live.clockOffsetMs -= 3_600_000),
        forward: () => (live.clockOffsetMs += 3_600_000),
      };
      for (const name of [...steps, "read"]) await actions[name]();

      const numbers = task.numbers.toSorted((a, b) => a - b);
      expect(numbers).toEqual([...new Set(numbers)]);
      expect(numbers).toEqual(expect.arrayContaining((await read(live)).numbers));
      if (!steps.includes("vacuum")) expect([numbers, task.gaps]).toEqual([range(0, logged), []]);
      const counted = task.gaps.reduce((sum, gap) => sum + (gap["bridge.missing"] ?? 0), 0);
      // After a crash the numbering starts anew, so not all that is deleted can be counted.
      if (!steps.includes("crash")) expect(counted).toBe(logged - numbers.length);
      else if (numbers.length < logged) expect(task.gaps).not.toBeEmpty();
    });
    await fc.assert(property, { seed: 11, numRuns: 6, endOnFailure: true });
  },
);

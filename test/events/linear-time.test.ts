import { expect, test } from "bun:test";
import { FAMILIES } from "../../src/events/security/index.ts";
import { stepCounter } from "./count-steps.ts";
import { ALL_SAMPLES } from "./samples.ts";

const SHORT = 40;
const LONG = 160;

/** Ways to blow a line up: each run of up to four of its words or signs repeated, with and without the line's end. */
function* inflations(line: string) {
  const cuts = [...line.matchAll(/\w+|\W/g)].map(({ index }) => index).concat(line.length);
  for (const [index, start] of cuts.entries()) {
    for (const end of cuts.slice(index + 1, index + 5)) {
      for (const tail of ["\0 \0", `${line.slice(end)} \0 \0`]) {
        yield (times) => line.slice(0, start) + line.slice(start, end).repeat(times) + tail;
      }
    }
  }
}

/** The worst growth of the steps for each character when a line grows fourfold: 1 is linear, 4 quadratic. */
function worstGrowth(pattern: RegExp, lines: string[]): number {
  const count = stepCounter(pattern);
  let worst = 0;
  for (const inflate of lines.flatMap((line) => [...inflations(line)])) {
    const [short, long] = [count(inflate(SHORT)), count(inflate(LONG))];
    if (long.matches !== pattern.test(inflate(LONG))) throw new Error(`the counter misreads ${pattern}`);
    worst = Math.max(worst, long.steps / short.steps / (LONG / SHORT));
  }
  return worst;
}

test("the measure tells a quadratic pattern from a linear one", () => {
  expect(worstGrowth(/^(.*) from (.*) port \d+$/, ["a from b port 1"])).toBeGreaterThan(3);
  expect(worstGrowth(/^(.*) from (\S*) port \d+$/, ["a from b port 1"])).toBeLessThan(1.1);
});

for (const { programs, rules } of FAMILIES) {
  test(`the rules from ${rules[0].action} to ${rules.at(-1).action} take steps in proportion to the line's length`, () => {
    const messages = ALL_SAMPLES.filter(({ program }) => programs.includes(program)).map(({ message }) => message);
    for (const { pattern } of rules) {
      expect(pattern.source).toStartWith("^");
      const lines = messages.filter((message) => pattern.test(message)).slice(0, 2);
      expect(worstGrowth(pattern, lines), pattern.source).toBeWithin(0.1, 1.1);
    }
  });
}

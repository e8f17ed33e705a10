import { expect } from "bun:test";
import { generateEntries, LiveJournal, numberOf } from "./journal.ts";
import { afterTest, scratchFolder } from "./scratch.ts";
import { eventually } from "./wait.ts";

export const range = (count: number, from = 0) => Array.from({ length: count }, (_, index) => from + index);

/** A live journal whose entries are numbered from 0. */
export class NumberedJournal extends LiveJournal {
  count = 0;

  constructor(private readonly host = "web1") {
    super(scratchFolder());
    afterTest(() => this.close());
  }

  /** Task parameters that follow it from its start. */
  get params() {
    return { directory: this.directory, since: "all" };
  }

  /** Logs `count` more entries, each with the fields `more`. */
  log(count: number, more = {}) {
    const entries = generateEntries({ count, from: this.count, boots: 0, host: this.host });
    this.count += count;
    return this.append(entries.map((entry) => ({ ...entry, ...more })));
  }

  /** Logs about `perSecond` entries a second until the result is called. */
  keepLogging(perSecond: number) {
    let going = true;
    const done = (async () => {
      const [start, before] = [performance.now(), this.count];
      while (going) {
        await this.log(
          Math.max(0, Math.floor(((performance.now() - start) * perSecond) / 1000) - (this.count - before)),
        );
        await Bun.sleep(20);
      }
    })();
    const stop = () => {
      going = false;
      return done;
    };
    afterTest(stop);
    return stop;
  }
}

export const numbersOf = (documents) => documents.map(numberOf).sort((a, b) => a - b);

/** Waits until the operation holds these numbers, and checks that it holds each once and no other. */
export async function expectExactly(gulp, operation, numbers: number[] | number) {
  const wanted = typeof numbers === "number" ? range(numbers) : numbers;
  const documents = await gulp.waitForEvents(operation, wanted.length, { fields: ["event.original"] });
  expect(documents.filter((document) => Number.isNaN(numberOf(document)))).toEqual([]);
  expect(numbersOf(documents)).toEqual(wanted);
}

/** Waits until the task's books show `read` events, all of them confirmed. */
export function expectSettled(bridge, read: number, id = undefined) {
  return eventually(async () => {
    const { counts } = await bridge.task(id);
    expect(counts).toMatchObject({ read: read + counts.gaps, confirmed: read + counts.gaps, spooled: 0 });
  });
}

export const expectNoOngoingRequest = (gulp, operation) =>
  eventually(async () => expect(await gulp.ongoingRequests(operation)).toEqual([]));

import { Bell } from "../../system/wait.ts";
import type { Pace } from "./pace.ts";

/** The window shrinks until a chunk stays in Gulp no longer than `stayMs`. */
const WINDOW = { untimed: 4, most: 6, stayMs: 15_000 };
/** How much of the work behind a chunk may be done before that chunk is asked about. The rest keeps Gulp busy. */
const SLACK = 0.2;
/** One worker has a chunk, and so takes this many times what the chunk adds to the time of all. */
const SOONEST = 2;
/** Chunks that start together end together, and leave Gulp idle. They start this part of a chunk's time apart. */
const SPACING = 0.6;
/** A chunk that is not done at this many polls may have failed, and no longer holds back those behind it. */
const POLLS_AT_THE_HEAD = 5;
/** Gulp's workers finish chunks in bursts, so its rate shows only over several. */
const POOLED_CHUNKS = 12;
/** The rate starts as if this much cost had taken this long, so that the first few chunks do not throw it. */
const PRIOR = { cost: 4000, tookMs: 2400 };

/** A chunk that Gulp has taken. Times are by `performance.now()`. */
export interface Place {
  readonly cost: number;
  readonly sentAt: number;
  polls: number;
  /** The longest that the line has been with it. */
  company: number;
}

/**
 * One task's chunks in Gulp, which works on them in about their order. Only the first is asked about, and the later
 * the more wait behind it: a late poll then costs no speed, and an early one would cost a call.
 */
export class Line {
  /** How many chunks may be in flight. More of them help only a Gulp that keeps up. */
  window = WINDOW.untimed;
  readonly #changes = new Bell();
  readonly #places: Place[] = [];
  /** What chunks that waited for others added to the time. The first of a line also pays for Gulp's getting started. */
  #pool = [PRIOR];
  #doneAt = -Infinity;
  /** Whether a chunk has landed since the line was last empty. */
  #isMoving = false;

  constructor(private readonly pace: Pace) {}

  get spacingMs(): number {
    return SPACING * this.#msFor(this.#places.at(-1)?.cost ?? 0);
  }

  join(cost: number, sentAt: number): Place {
    if (this.#places.length === 0) this.#isMoving = false;
    const place = { cost, sentAt, polls: 0, company: 0 };
    this.#places.push(place);
    for (const one of this.#places) one.company = Math.max(one.company, this.#places.length);
    return place;
  }

  leave(place: Place): void {
    this.#places.splice(this.#places.indexOf(place), 1);
    this.#changes.ring();
  }

  /** When Gulp had finished the chunks before this one. */
  turnOf(place: Place): number {
    return Math.max(place.sentAt, this.#doneAt);
  }

  /** The cost of the chunks behind this one. */
  behind(place: Place): number {
    return this.#places.slice(this.#places.indexOf(place) + 1).reduce((sum, { cost }) => sum + cost, 0);
  }

  /** When to poll first. */
  dueAt(place: Place): number {
    if (this.#places.find((one) => one === place || one.polls < POLLS_AT_THE_HEAD) !== place) return Infinity;
    if (!this.#isMoving) return place.sentAt + this.pace.expectedMs(place.cost);
    const inTurn = this.turnOf(place) + this.#msFor(place.cost + SLACK * this.behind(place));
    return Math.max(inTurn, place.sentAt + this.#msFor(SOONEST * place.cost + 2 * SLACK * this.behind(place)));
  }

  /** The least time between two polls. */
  intervalMs(place: Place): number {
    return this.#isMoving ? this.#msFor(place.cost / 3 + SLACK * this.behind(place)) : 0;
  }

  async untilDue(place: Place, signal: AbortSignal): Promise<void> {
    while (this.dueAt(place) - performance.now() >= 1 && !signal.aborted) {
      await this.#changes.wait(signal, this.dueAt(place) - performance.now());
    }
  }

  polled(place: Place): void {
    if (++place.polls === POLLS_AT_THE_HEAD) this.#changes.ring();
  }

  /** Learns from the time at which Gulp had stored a chunk. */
  land(place: Place, doneAt: number): void {
    const { cost } = place;
    const tookMs = Math.max(0, doneAt - this.turnOf(place));
    if (this.#isMoving) this.#pool = [...this.#pool.slice(1 - POOLED_CHUNKS), { cost, tookMs }];
    this.pace.learn(cost, this.#isMoving ? this.#msFor(cost) : tookMs);
    this.#doneAt = Math.max(this.#doneAt, doneAt);
    this.#isMoving = true;
    const fitting = Math.floor((place.company * WINDOW.stayMs) / Math.max(doneAt - place.sentAt, 1));
    this.window = Math.max(1, Math.min(WINDOW.most, fitting));
  }

  /** By the pool's rate, unless single chunks have shown Gulp to be quicker. */
  #msFor(cost: number): number {
    const total = (key: "cost" | "tookMs") => this.#pool.reduce((sum, one) => sum + one[key], 0);
    const pooled = (cost * total("tookMs")) / total("cost");
    return this.#pool[0] === PRIOR && this.pace.isTimed ? Math.min(pooled, this.pace.expectedMs(cost)) : pooled;
  }
}

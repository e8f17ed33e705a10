import { bootOf, type Cursor, cursorOf } from "../../events/journal/cursor.ts";
import { backoff, sleep } from "../../system/wait.ts";
import type { Batch, Position, SourceContext } from "../source.ts";
import { confine } from "./access.ts";
import { findBypass } from "./bypass.ts";
import { Collector } from "./collector.ts";
import { MIN_BACKLOG, Turns } from "./direct/turns.ts";
import {
  hasForeignJournals,
  holds,
  isBeyond,
  type JournalFile,
  type Listing,
  type Location,
  listFiles,
} from "./files.ts";
import { kernelBootId } from "./host.ts";
import { ADDRESS_ONLY, fileArg, locationArgs, peek } from "./journalctl.ts";
import type { JournalParams } from "./params.ts";
import { type Outcome, type Pass, type PassContext, runPass } from "./pass.ts";
import { microsOf } from "./range.ts";
import type { Trail } from "./trail.ts";
import { createWatch, NOTICE_MS } from "./watch.ts";

/** Failures in a row without a new entry: until the entries are suspected, and until a finite task gives up. */
const FAILURES = { suspect: 3, giveUp: 10 };
const RETRY = { firstMs: 100, maxMs: 5000 };
/** Settling a doubt takes up to this many rounds. More of them without a new entry are spaced out. */
const FREE_ROUNDS = 4;
const MAX_STEPS = 200;
const UNFINISHED_MS = 2000;
const AGAIN: Outcome = { kind: "again" };
/** journalctl gives nothing after an entry with a damaged number. Taking it would make later ones count as read. */
const MISNUMBERED: Outcome = { kind: "complete" };

const identity = ({ inode, path }: JournalFile) => `${inode} ${path}`;

type Step<Result = Outcome> = AsyncGenerator<Batch, Result>;

/**
 * Reads in rounds. Each catches up from the cursor, sweeps up what the files hold and journalctl has not given, and then
 * follows. Whatever is in doubt ends the round, and the next one's fresh journalctl settles it.
 */
export class JournalReader {
  readonly #collector: Collector;
  readonly #trail: Trail;
  readonly #turns: Turns;
  readonly #passContext: PassContext;
  #location: Location = {};
  #listing: Listing = { files: [], headless: [], denied: [] };
  #failure: string | undefined;
  #failures = 0;
  /** Rounds in a row that have brought nothing. */
  #idleRounds = 0;
  #unfinished: { cursor: string; since: number } | undefined;

  constructor(
    from: Position,
    private readonly params: JournalParams,
    private readonly context: SourceContext,
    private readonly signal: AbortSignal,
    minBacklog = MIN_BACKLOG,
  ) {
    this.#turns = new Turns(params.direct ? minBacklog : Infinity);
    this.#collector = new Collector(from, params, context);
    this.#trail = this.#collector.trail;
    const since = /^\s*boot\s*$/i.test(params.since) ? 0 : (microsOf(params.since, context.startedAt) ?? 0);
    this.#passContext = {
      collector: this.#collector,
      signal,
      // A start in the past is a place in the journal. What is logged later counts, whatever the clock says.
      notBefore: since > context.startedAt * 1000 ? since : 0,
      until: microsOf(params.until, context.startedAt) ?? Infinity,
      mayBeUnfinished: (at) => this.#mayBeUnfinished(at),
      onProgress: () => this.#recover(),
    };
  }

  /** What keeps entries from being read. */
  get problems(): string[] {
    const denied = this.#isPartial() ? [] : this.#listing.denied.slice(0, 1);
    return [...(this.#failure ? [this.#failure] : []), ...denied.map((path) => `no permission to read ${path}`)];
  }

  async *batches(): Step<void> {
    const endsAt = this.#passContext.until / 1000 + NOTICE_MS;
    while (!this.signal.aborted) {
      const isLast = !this.params.follow || Date.now() >= endsAt;
      let outcome = yield* this.#catchUp(isLast);
      if (outcome.kind === "complete" && !isLast) outcome = yield* this.#follow(endsAt);
      if (this.signal.aborted) return;
      if (outcome.kind === "failed") outcome = yield* this.#overcome(outcome.failure, isLast);
      else if (++this.#idleRounds > FREE_ROUNDS) {
        await sleep(backoff(this.#idleRounds - FREE_ROUNDS, RETRY), this.signal);
      }
      if (isLast && (outcome.kind === "until" || outcome.kind === "complete")) {
        this.#trail.closeHoles();
        this.#collector.lines.flush();
        this.#recover();
        return yield* this.#collector.take();
      }
    }
  }

  /** On the command line a user reads what they may see. The numbers of the rest are no gap. */
  #isPartial(): boolean {
    return !this.context.allowPaths && this.#listing.denied.length > 0;
  }

  /**
   * journald shows an entry to readers before it has linked the entry's new values, and journalctl leaves out a value
   * that is half linked. An entry is finished once a later one has begun, or its writer has had time enough.
   */
  #mayBeUnfinished(at: Cursor): boolean {
    if (this.#listing.files.some((file) => file.sequence === at.sequence && file.last > at.number)) return false;
    if (this.#unfinished?.cursor !== at.text) this.#unfinished = { cursor: at.text, since: performance.now() };
    return performance.now() - this.#unfinished.since < UNFINISHED_MS;
  }

  #recover(): void {
    if (this.#failure) this.context.log.info("journalctl works again");
    this.#failures = this.#idleRounds = 0;
    this.#failure = undefined;
  }

  /** Where a run starts when it has no entry to start at. */
  #start(): { args: string[]; anchor?: Cursor } {
    const { cursor, lost, backfill } = this.#trail;
    const args = locationArgs(this.#location);
    if (cursor && !lost) return { args, anchor: cursor };
    return { args: backfill?.since ? [...args, `--since=@${Math.floor(backfill.since / 1e6)}`] : args };
  }

  /** Without `--follow`, which in systemd 250 to 257 hides all but the current boot. */
  #fromCursor(...more: string[]): Pass {
    const { args, anchor } = this.#start();
    return {
      from: [...args, ...more],
      anchor,
      atBreak: (at, isFirst) => {
        if (this.#isPartial() && !this.#trail.lost) return undefined;
        if (!isFirst && !(this.#trail.isRagged(at) && holds(this.#listing.files, at))) return AGAIN;
        const files = isFirst ? listFiles(this.#location).files : this.#listing.files;
        if (isBeyond(files, at)) return MISNUMBERED;
        // While journalctl looks at one file after the other, it can miss what is written to the first.
        if (holds(files, at) && !holds(this.#listing.files, at)) return AGAIN;
        const skipped = isFirst ? this.#trail.unreadBefore(at, files) : [];
        if (skipped.some((file) => !file.truncated)) return { kind: "skipped" };
        this.#trail.explainBreak(at, files);
        return undefined;
      },
    };
  }

  async *#catchUp(isLast: boolean): Step {
    ({ location: this.#location, listing: this.#listing } = confine(this.params, this.context.allowPaths));
    const { files, headless } = this.#listing;
    this.#trail.forgetAllBut(files);
    this.#trail.reportHeadless(headless);

    const limit = this.#turns.limit(files, this.#trail);
    let outcome = yield* runPass({ ...this.#fromCursor(), limit }, this.#passContext);
    if (outcome.kind === "limit") return yield* this.#readDirectly(files);
    if (outcome.kind === "lost") this.#trail.lost = true;
    if (outcome.kind === "complete") this.#trail.passUnwanted();
    if (outcome.kind === "skipped") return (yield* this.#sweep(listFiles(this.#location).files)) ?? AGAIN;
    if (outcome.kind === "complete") outcome = (yield* this.#sweep(files)) ?? outcome;
    if (outcome.kind === "complete") {
      this.#trail.backfill = undefined;
      this.#trail.explainEnd(files, isLast);
      this.#trail.closeHoles();
    }
    yield* this.#collector.take();
    return outcome;
  }

  /** However it ends, journalctl looks at that place next. */
  async *#readDirectly(files: JournalFile[]): Step {
    const { DirectRun } = await import("./direct/run.ts");
    const run = new DirectRun(files, this.#trail);
    yield* runPass({ from: run, atBreak: () => AGAIN }, this.#passContext);
    this.context.log.debug({ entries: run.count, until: run.exit?.failure }, "read from the journal's files");
    this.#turns.note(run.count);
    return AGAIN;
  }

  /**
   * journalctl orders files of different boots and sequences by the clock. Where that was set back, or a file is
   * damaged, it passes over entries. This reads the files that hold them from their start. No outcome: none are left.
   */
  async *#sweep(all: JournalFile[]): Step<Outcome | undefined> {
    const unread = this.#trail.unread(all).sort((a, b) => a.first - b.first);
    const files = unread.filter((file) => !file.truncated);
    const haveMoved = () => {
      const now = new Set(listFiles(this.#location).files.map(identity));
      return unread.some((file) => !now.has(identity(file)));
    };
    const othersHaveGrown = () =>
      this.#trail
        .unread(listFiles(this.#location).files)
        .some(({ path }) => !unread.some((file) => file.path === path));
    if (files.length > 0) {
      const atBreak = (at: Cursor) => {
        if (this.#isPartial()) return undefined;
        if (!holds(all, at) && isBeyond(listFiles(this.#location).files, at)) return MISNUMBERED;
        if (!holds(all, at) || (!this.#trail.isRagged(at) && (haveMoved() || othersHaveGrown()))) return AGAIN;
        this.#trail.explainBreak(at, all);
        return undefined;
      };
      const before = this.#trail.cursor;
      const outcome = yield* runPass({ from: files.map(({ path }) => fileArg(path)), atBreak }, this.#passContext);
      if (outcome.kind === "failed" && !haveMoved()) return this.#writeOffFailing(files, outcome.failure);
      if (outcome.kind !== "complete") return outcome.kind === "failed" ? AGAIN : outcome;
      if (this.#trail.cursor !== before && this.#trail.unread(files).length > 0) return AGAIN;
    }
    if (this.#trail.unread(unread).length > 0 && haveMoved()) return AGAIN;
    for (const file of unread) this.#trail.writeOff(file, "journal_corrupt");
    return undefined;
  }

  /** A file that journalctl cannot open, such as one of a newer format, is ignored in a folder and fatal by name. */
  async #writeOffFailing(files: JournalFile[], failure: string): Promise<Outcome> {
    if (this.#failures < FAILURES.suspect - 1) return { kind: "failed", failure };
    const failing: JournalFile[] = [];
    for (const file of files) {
      if ((await peek([fileArg(file.path), "--lines=0"], 1, this.signal)).failure) failing.push(file);
    }
    if (this.signal.aborted) return AGAIN;
    for (const file of failing.length > 0 ? failing : this.#trail.unread(files).slice(0, 1)) {
      this.#trail.writeOff(file, "journal_unreadable", `${file.path}: ${failure}`);
    }
    this.#recover();
    return AGAIN;
  }

  #follow(endsAt: number): Step {
    const { cursor } = this.#trail;
    const boot = cursor && bootOf(cursor);
    // `--merge` lifts the limit to the current boot, but on the host it would add other machines' journals.
    const merges = this.#location.directory !== undefined || (boot !== kernelBootId() && !hasForeignJournals());
    // Entries that have been read, but are dated later, would draw journalctl past the present.
    const isOutOfOrder = cursor && this.#listing.files.some((file) => file.end > cursor.time);
    const scope = merges ? ["--merge", ...(isOutOfOrder ? [`_BOOT_ID=${boot}`] : [])] : ["--boot"];
    const pass: Pass = {
      from: [...locationArgs(this.#location), "--follow", "--no-tail", ...scope],
      anchor: !this.#trail.lost && (merges || boot === kernelBootId()) ? cursor : undefined,
      atBreak: () => (this.#isPartial() ? undefined : AGAIN),
      watch: createWatch({ location: this.#location, listing: this.#listing, collector: this.#collector, endsAt }),
    };
    return runPass(pass, this.#passContext);
  }

  async *#overcome(failure: string, isLast: boolean): Step {
    if (failure !== this.#failure) this.context.log.warn(`${failure}; trying again`);
    this.#failure = failure;
    const failures = ++this.#failures;
    if (isLast && failures === FAILURES.giveUp) throw new Error(`cannot read the journal: ${failure}`);
    // At the first suspicion, and then ever more rarely.
    if (Number.isInteger(Math.log2(failures / FAILURES.suspect))) {
      const outcome = yield* this.#passBadEntries(isLast);
      if (outcome) return outcome;
    }
    await sleep(backoff(failures, RETRY), this.signal);
    return AGAIN;
  }

  /** A crash loses what journalctl had not yet written, so this goes up to the bad entry one at a time. */
  async *#passBadEntries(isLast: boolean): Step<Outcome | undefined> {
    const where = locationArgs(this.#location);
    if (!this.#start().anchor) await this.#findAnchor(where);
    for (let steps = 0; steps < MAX_STEPS; steps++) {
      const { anchor } = this.#start();
      if (!anchor) return undefined;
      const lines = this.#trail.hasRead(anchor) ? 2 : 1;
      const outcome = yield* runPass(this.#fromCursor(`--lines=${lines}`), this.#passContext);
      if (outcome.kind !== "failed") {
        if (outcome.kind === "complete" && this.#trail.cursor !== anchor) continue;
        return steps > 0 ? AGAIN : undefined;
      }
      const found = await findBypass({ where, anchor, lines }, this.signal);
      if (!found || (found.next ? this.#trail.hasRead(found.next) : !isLast)) return undefined;
      this.#trail.bypass(found, outcome.failure);
      this.#recover();
      yield* this.#collector.take();
      return found.next ? AGAIN : { kind: "complete" };
    }
    return AGAIN;
  }

  async #findAnchor(where: string[]): Promise<void> {
    const { cursor } = this.#trail;
    const args = cursor ? [...where, `--cursor=${cursor.text}`, "--lines=1"] : this.#start().args;
    const first = cursorOf((await peek([...args, ADDRESS_ONLY], 1, this.signal)).entries[0]);
    if (!first || this.#trail.hasRead(first)) return;
    if (!this.#trail.leadsTo(first)) this.#trail.explainBreak(first, this.#listing.files);
    this.#trail.resumeAt(first);
  }
}

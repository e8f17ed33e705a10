import { bootOf, type Cursor, nanos, parseCursor } from "../../events/journal/cursor.ts";
import type { Gap } from "../../events/notices.ts";
import type { Bypass } from "./bypass.ts";
import type { Headless, JournalFile } from "./files.ts";
import type { Backfill, Holes, Mark, Place } from "./position.ts";

export type JournalGap = Omit<Gap, "source">;

const CAUSES = {
  journal_vacuumed: "the journal deleted them before they were read",
  journal_wiped: "the journal was wiped, vacuumed or replaced, and the last entry read is no longer in it",
  journal_entries_missing: "their numbers are absent from the journal, as when one of its files is deleted",
  journal_corrupt: "a journal file is damaged",
  journal_unreadable: "journalctl fails on them",
};

const CALM_ENTRIES = 1000;
const MAX_IDLE_MARKS = 64;

/**
 * Keeps track of which entries have been read, by their numbers and never by the clock, and says what is missing.
 *
 * journald numbers its entries with one counter. Before systemd 254 each user's files have a sequence of their own that
 * draws on that counter, so an entry may continue any sequence.
 */
export class Trail {
  cursor: Cursor | undefined;
  lost: boolean;
  backfill: Backfill | undefined;
  readonly #marks: Map<string, Mark>;
  #holes: Holes | undefined;
  #headless: number[];

  constructor(
    place: Place,
    private readonly report: (gap: JournalGap) => void,
  ) {
    this.cursor = parseCursor(place.cursor);
    this.lost = place.lost ?? false;
    this.backfill = place.backfill;
    this.#marks = new Map(Object.entries(place.marks));
    this.#holes = place.holes;
    this.#headless = place.headless;
  }

  get place(): Place {
    return {
      cursor: this.cursor?.text,
      lost: this.lost || undefined,
      marks: Object.fromEntries(this.#marks),
      backfill: this.backfill,
      holes: this.#holes,
      headless: this.#headless,
    };
  }

  numberIn(sequence: string): number {
    return this.#marks.get(sequence)?.[0] ?? 0;
  }

  /** The time tells a new entry from a read one where numbers come again, as after a restored backup. */
  hasRead({ sequence, number, time }: Cursor): boolean {
    const mark = this.#marks.get(sequence);
    return mark !== undefined && number <= mark[0] && time <= mark[1];
  }

  /** Whether the numbers show that nothing lies between what has been read and this entry. */
  leadsTo({ sequence, number }: Cursor): boolean {
    const own = this.#marks.get(sequence);
    if (!own) return false;
    if (own[0] === number - 1 || this.cursor?.number === number - 1) return true;
    return !this.lost && this.#marks.values().some((mark) => mark[0] === number - 1);
  }

  /** Whether holes are being summed up, so that one more needs no second look. */
  isRagged({ sequence }: Cursor): boolean {
    return this.#holes !== undefined && this.#marks.has(sequence);
  }

  /** Whether this is one of the older entries that `since` leaves out. */
  isBeforeStart(at: Cursor): boolean {
    if (!this.backfill) return false;
    const { since = 0, boot, marks } = this.backfill;
    const isOutside = at.time < since || (boot !== undefined && bootOf(at) !== boot);
    return isOutside && at.number <= (marks[at.sequence]?.[0] ?? 0);
  }

  advance(at: Cursor): void {
    this.cursor = at;
    this.lost = false;
    this.#mark(at.sequence, at.number, at.time);
    if (this.#holes && --this.#holes.calm === 0) this.closeHoles();
  }

  /** The files that hold wanted entries which have not been read. */
  unread(files: JournalFile[]): JournalFile[] {
    const { since = 0, marks = {} } = this.backfill ?? {};
    return files.filter(
      ({ sequence, count, last, end }) =>
        count > 0 && last > this.numberIn(sequence) && (end >= since || last > (marks[sequence]?.[0] ?? 0)),
    );
  }

  /** Those of them that come before this entry in its sequence. */
  unreadBefore({ sequence, number }: Cursor, files: JournalFile[]): JournalFile[] {
    const { since, boot, marks } = this.backfill ?? {};
    if ((since !== undefined || boot !== undefined) && marks?.[sequence] && !this.#marks.has(sequence)) return [];
    return this.unread(files).filter((file) => file.sequence === sequence && file.first < number);
  }

  /** Says what is missing before an entry that does not continue the trail. */
  explainBreak(at: Cursor, files: JournalFile[]): void {
    const isKnown = this.#marks.has(at.sequence);
    const skipped = this.unreadBefore(at, files);
    const from = this.cursor?.time ?? skipped[0]?.start;
    const range = { from, to: at.time };
    if (!isKnown) {
      const first = Math.min(...skipped.map((file) => file.first));
      if (skipped.length > 0) this.#gap("journal_corrupt", { ...range, count: at.number - first });
      else if (this.lost && !this.#isNewUser(at, files)) this.#gap("journal_wiped", range);
      else if (!this.cursor && !this.backfill && at.number > 1) {
        this.#gap("journal_vacuumed", { ...range, count: at.number - 1 });
      }
      return;
    }
    const count = at.number - this.#lastBefore(at) - 1;
    if (count < 0) this.#gap("journal_wiped", range);
    else if (count === 0) return;
    else if (this.lost || !this.cursor) {
      this.#gap(skipped.length > 0 ? "journal_corrupt" : "journal_vacuumed", { ...range, count });
    } else if (count > 1 || !this.#mayHaveSkippedOne(at, files)) {
      const isDamage = skipped.some((file) => file.truncated || file.count === file.last - file.first + 1);
      this.#hole(isDamage ? "journal_corrupt" : "journal_entries_missing", count, this.cursor.time, at.time);
    }
  }

  /** Reports the holes that have been summed up. */
  closeHoles(): void {
    const holes = this.#holes;
    this.#holes = undefined;
    if (holes?.count) this.#gap("journal_entries_missing", holes);
  }

  /** Gives up on the unread entries of a file. */
  writeOff(file: JournalFile, cause: keyof typeof CAUSES, detail = file.path): void {
    const read = this.numberIn(file.sequence);
    if (file.last <= read) return;
    const from = read < file.first ? file.start : this.#marks.get(file.sequence)?.[1];
    this.#gap(cause, { from, to: file.end, count: Math.min(file.count, file.last - read) }, detail);
    this.#mark(file.sequence, file.last, file.end);
  }

  /** Goes on at `next`, past entries on which journalctl fails. */
  bypass({ next, count: estimate }: Bypass, failure: string): void {
    const count = next && this.#marks.has(next.sequence) ? next.number - this.#lastBefore(next) - 1 : estimate;
    this.#gap("journal_unreadable", { from: this.cursor?.time, to: next?.time, count: count || undefined }, failure);
    if (next) this.resumeAt(next);
  }

  /** Makes an entry that has yet to be read the one to start at. */
  resumeAt(next: Cursor): void {
    this.advance(next);
    this.#mark(next.sequence, next.number - 1, next.time);
  }

  unreported(headless: Headless[]): Headless[] {
    return headless.filter(({ inode }) => !this.#headless.includes(inode));
  }

  reportHeadless(headless: Headless[]): void {
    for (const { path, modifiedMs } of this.unreported(headless)) {
      this.#gap("journal_corrupt", { to: Math.trunc(modifiedMs) * 1000 }, path);
    }
    this.#headless = headless.map(({ inode }) => inode);
  }

  /** Once all that is there has been read: says what a lost cursor means where no later entry will. */
  explainEnd(files: JournalFile[], isFinal: boolean): void {
    if (!this.lost || !this.cursor) return;
    const { sequence, time: from } = this.cursor;
    const own = files.filter((file) => file.sequence === sequence);
    const count = Math.max(...own.map((file) => file.last)) - this.numberIn(sequence);
    if (count > 0) {
      this.#gap("journal_vacuumed", { from, count });
      this.#mark(sequence, this.numberIn(sequence) + count, from);
    } else if (own.length === 0 && isFinal) this.#gap("journal_wiped", { from });
  }

  /** After the first full pass: a sequence that has not come up holds nothing that is wanted. */
  passUnwanted(): void {
    const { since, boot, marks = {}, tail } = this.backfill ?? {};
    if (since === undefined && boot === undefined) return;
    for (const [sequence, mark] of Object.entries(marks)) {
      if (!this.#marks.has(sequence) && (since === undefined || mark[1] < since)) this.#marks.set(sequence, [...mark]);
    }
    const last = this.cursor ? undefined : parseCursor(tail);
    if (last && this.numberIn(last.sequence) <= last.number && last.time < (since ?? 0)) this.advance(last);
  }

  /** Keeps the position small on a host that has gone through many sequences. */
  forgetAllBut(files: JournalFile[]): void {
    const present = new Set([this.cursor?.sequence, ...files.map((file) => file.sequence)]);
    const gone = [...this.#marks.keys()].filter((sequence) => !present.has(sequence));
    for (const sequence of gone.slice(0, -MAX_IDLE_MARKS)) this.#marks.delete(sequence);
  }

  #mark(sequence: string, number: number, time: number): void {
    const mark = this.#marks.get(sequence);
    if (!mark) {
      this.#marks.set(sequence, [number, time]);
      return;
    }
    mark[0] = number;
    if (time > mark[1]) mark[1] = time;
  }

  /** The number that should come right before this entry's: in its own sequence, or in the one that was read last. */
  #lastBefore({ sequence, number }: Cursor): number {
    const latest = this.cursor && this.hasRead(this.cursor) ? this.cursor.number : 0;
    return Math.max(this.numberIn(sequence), latest < number ? latest : 0);
  }

  /** Whether a new sequence takes up the counter of one that is still there. */
  #isNewUser({ number }: Cursor, files: JournalFile[]): boolean {
    return this.cursor?.number === number - 1 && files.some((file) => file.sequence === this.cursor?.sequence);
  }

  /**
   * A write that fails on a full file uses up a number, and two entries of one instant in different files may come in
   * either order.
   */
  #mayHaveSkippedOne({ sequence, number }: Cursor, files: JournalFile[]): boolean {
    if (sequence !== this.cursor?.sequence) return true;
    const own = files.filter((file) => file.sequence === sequence);
    return own.some((file) => file.first === number) && own.some((file) => file.last === number - 1);
  }

  #hole(cause: keyof typeof CAUSES, count: number, from: number, to: number): void {
    const before = this.#holes;
    if (!before) this.#gap(cause, { from, to, count });
    this.#holes = { count: before ? before.count + count : 0, from: before?.from ?? to, to, calm: CALM_ENTRIES };
  }

  #gap(cause: keyof typeof CAUSES, range: { from?: number; to?: number; count?: number }, detail?: string): void {
    const { count } = range;
    const known = [range.from, range.to].filter((time) => time !== undefined);
    // The clock may have been set back between the two.
    const [from, to] = known.length === 2 ? known.sort((a, b) => a - b) : [range.from, range.to];
    const what = count ? `${count} journal ${count === 1 ? "entry is" : "entries are"}` : "Journal entries may be";
    this.report({
      cause,
      count,
      message: `${what} missing: ${CAUSES[cause]}${detail ? ` (${detail})` : ""}`,
      time: nanos(range.to ?? range.from ?? 0),
      from: from === undefined ? undefined : nanos(from),
      to: to === undefined ? undefined : nanos(to),
    });
  }
}

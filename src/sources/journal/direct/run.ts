import { Common, type Entry } from "../../../events/journal/entry.ts";
import { Names } from "../../../events/journal/names.ts";
import { messageOf } from "../../../system/errors.ts";
import type { JournalFile } from "../files.ts";
import type { Exit } from "../journalctl.ts";
import type { Run } from "../pass.ts";
import type { Trail } from "../trail.ts";
import { Unusual } from "./objects.ts";
import { OpenFile } from "./open-file.ts";

const PER_READ = { entries: 250, bytes: 256 * 1024 };
const MAX_OPEN_FILES = 16;

/** A file with unread entries. It is opened when it is needed. */
interface Source {
  file: JournalFile;
  /** The last number of its sequence that had been read before this run; 0 if none. */
  mark: number;
  open?: OpenFile;
}

const nextNumber = ({ file, open }: Source) => open?.number ?? file.first;

/**
 * Reads on from the trail's cursor, straight from the files, at a fraction of journalctl's cost. It goes only as far as
 * each number follows the one before, and as journalctl would give the entries in the same order.
 */
export class DirectRun implements Run {
  exit: Exit | undefined;
  /** How many entries it has given. */
  count = 0;
  readonly #names = new Names();
  readonly #common = new Common();
  #sources: Source[];
  #number: number;
  #current: OpenFile | undefined;
  /** Another sequence has an entry at this time. Once past it, journalctl would no longer show that entry. */
  #horizon = Infinity;

  constructor(files: JournalFile[], trail: Trail) {
    const unread = trail.unread(files).filter((file) => !file.truncated);
    this.#sources = unread.map((file) => ({ file, mark: trail.numberIn(file.sequence) }));
    this.#number = trail.cursor?.number ?? Number.NaN;
  }

  async read(): Promise<Entry[]> {
    await new Promise(setImmediate);
    const entries: Entry[] = [];
    try {
      for (let bytes = 0; entries.length < PER_READ.entries && bytes < PER_READ.bytes; ) {
        const file = this.#current?.number === this.#number + 1 ? this.#current : this.#switch();
        if (file.time > this.#horizon) throw new Unusual("sequences that overlap");
        const before = file.bytes;
        entries.push(file.read());
        bytes += file.bytes - before;
        this.#number++;
        file.advance();
      }
    } catch (error) {
      this.exit = { failure: messageOf(error), stderr: "" };
    }
    this.count += entries.length;
    return entries;
  }

  async stop(): Promise<void> {
    for (const { open } of this.#sources.splice(0)) open?.close();
  }

  /** Turns to the file that has the next number. */
  #switch(): OpenFile {
    const wanted = this.#number + 1;
    for (const source of this.#sources) if (source.file.first <= source.mark) this.#open(source);
    for (const { open } of this.#sources) if (open?.number === Infinity) open.close();
    this.#sources = this.#sources.filter((source) => nextNumber(source) < Infinity);
    const chosen = this.#sources.find((source) => nextNumber(source) === wanted);
    if (!chosen) throw new Unusual(`no entry ${wanted}`);
    this.#horizon = Infinity;
    for (const other of this.#sources) {
      if (other.file.sequence !== chosen.file.sequence) {
        // journalctl alone can start on a sequence, so that one gets the benefit of a tie.
        this.#horizon = Math.min(this.#horizon, (other.open?.time ?? other.file.start) - (other.mark ? 0 : 1));
      } else if (nextNumber(other) < wanted) throw new Unusual("files that overlap");
    }
    this.#current = this.#open(chosen);
    return this.#current;
  }

  #open(source: Source): OpenFile {
    if (source.open) return source.open;
    if (this.#sources.filter(({ open }) => open).length === MAX_OPEN_FILES) throw new Unusual("many files at once");
    source.open = new OpenFile(source.file, source.mark, this.#names, this.#common);
    return source.open;
  }
}

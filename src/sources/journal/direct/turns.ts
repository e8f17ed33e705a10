import type { JournalFile } from "../files.ts";
import type { Trail } from "../trail.ts";

/** Below this, reading directly saves less than the extra start of journalctl costs. */
export const MIN_BACKLOG = 5000;
const MAX_TURN = 20;

/** Shares a backlog between journalctl, which starts and gets past whatever is unusual, and direct reading. */
export class Turns {
  #entries = 1;

  constructor(private readonly minBacklog: number) {}

  /** How many entries journalctl is to give before it hands over. */
  limit(files: JournalFile[], trail: Trail): number {
    const unread = (file: JournalFile) => Math.min(file.count, file.last - trail.numberIn(file.sequence));
    const backlog = trail.unread(files).reduce((sum, file) => sum + unread(file), 0);
    return backlog >= this.#entries + this.minBacklog ? this.#entries : Infinity;
  }

  /** Where direct reading does not get far, journalctl's turns grow. */
  note(entriesReadDirectly: number): void {
    const longer = Math.min(this.#entries * 8, MAX_TURN * this.minBacklog);
    this.#entries = entriesReadDirectly * 5 >= this.minBacklog ? 1 : longer;
  }
}

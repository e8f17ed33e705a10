import { type Content, OpenFile } from "./content.ts";
import type { Cursor } from "./cursor.ts";
import type { ListedFile } from "./listing.ts";
import type { Writer } from "./reader.ts";

/** A cursor, with what only this run knows of its file. */
export class Track {
  readonly cursor: Cursor;
  /** Undefined while the content's whereabouts are unknown. */
  file: ListedFile | undefined;
  opened: OpenFile | undefined;
  /** The bytes of a record that waits for its writer, in case the file loses them. */
  held: Content | undefined;
  /** What was expected of the writer then. Until that or the file changes, there is nothing new to read. */
  heldFor: Writer | undefined;
  /** Set where a read has found other content, whatever the file's size and time say. */
  doubted = false;
  /** Why the file cannot be read, and when to try again if it stays as it is. */
  failure: { problem: string; retryAt: number } | undefined;
  /** The key of the compressed file to move to, once the deleted original has been read out. */
  successor: string | undefined;
  /** The first look that did not find the content. */
  lostAt: number | undefined;
  #changedAt = Date.now();

  constructor(cursor: Cursor) {
    this.cursor = cursor;
  }

  /** How long the file has been as it is. Its own time may come from another clock. */
  get quietMs(): number {
    return Date.now() - Math.min(this.cursor.mtime, this.#changedAt);
  }

  differsFrom(file: ListedFile): boolean {
    return file.size !== this.cursor.size || file.mtime !== this.cursor.mtime;
  }

  /** Notes that `file` holds the content now. */
  see(file: ListedFile): void {
    const { cursor } = this;
    if (this.differsFrom(file)) {
      this.#changedAt = Date.now();
      cursor.drained = false;
      this.heldFor = undefined;
    }
    if (file.ctime !== this.file?.ctime) this.failure = undefined;
    Object.assign(cursor, { path: file.path, key: file.key, size: file.size, mtime: file.mtime, left: undefined });
    this.file = file;
    this.lostAt = undefined;
    this.doubted = false;
  }

  open(file: ListedFile, allowPaths: readonly string[] | undefined): OpenFile {
    this.opened ??= new OpenFile(file, allowPaths);
    return this.opened;
  }

  close(): void {
    this.opened?.close();
    this.opened = undefined;
  }
}

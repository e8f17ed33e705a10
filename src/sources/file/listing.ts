import { type BigIntStats, type Dirent, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { codeOf } from "../../system/errors.ts";
import { resolveAllowed } from "../allowed-path.ts";
import { describeFailure, isAbsent, notAFile } from "./errors.ts";
import type { PathGlob, Segment } from "./globs.ts";
import { liveName } from "./rotated-names.ts";

export const MAX_FILES = 4096;
const MAX_ENTRIES = 200_000;

/** What `stat` says of a file. Times are in milliseconds. */
export interface FileState {
  /** The inode and its birth, since inodes are reused. Device numbers can change at a reboot. */
  key: string;
  size: number;
  mtime: number;
  ctime: number;
  /** 0 where the file system does not keep it. */
  birth: number;
}

export interface ListedFile extends FileState {
  path: string;
  /** The path of the live file: `path` itself, unless this is a rotated one. */
  source: string;
  /** Set on a file that was found truncated: see `Cursor.began`. */
  began?: number;
}

export interface Listing {
  /** By key. */
  files: Map<string, ListedFile>;
  problems: string[];
  /** The globs that match nothing. One task may list the paths of several distributions, so that alone is no problem. */
  unmatched: string[];
  /** Set where files were left out for a limit. */
  overflow?: string;
  /** Whether a file was renamed while its folder was being listed. */
  shifting: boolean;
}

export interface Selection {
  globs: readonly PathGlob[];
  isExcluded(path: string): boolean;
  allowPaths: readonly string[] | undefined;
}

const millis = (nanos: bigint) => Number(nanos / 1000n) / 1000;

export const stateOf = (stats: BigIntStats): FileState => ({
  key: `${stats.ino.toString(36)}:${stats.birthtimeNs.toString(36)}`,
  size: Number(stats.size),
  mtime: millis(stats.mtimeNs),
  ctime: millis(stats.ctimeNs),
  birth: millis(stats.birthtimeNs),
});

export const isRotated = (file: ListedFile): boolean => file.path !== file.source;

type Entry = Pick<Dirent, "name" | "isDirectory" | "isSymbolicLink">;

class Lister {
  readonly listing: Listing = { files: new Map(), problems: [], unmatched: [], shifting: false };
  readonly #selection: Selection;
  readonly #devices = new Map<string, bigint>();
  #entries = 0;
  #found = false;

  constructor(selection: Selection) {
    this.#selection = selection;
  }

  list({ text, root, segments }: PathGlob): void {
    const problems = this.listing.problems.length;
    this.#found = false;
    this.#walk(root, segments, true);
    if (!this.#found && problems === this.listing.problems.length) this.listing.unmatched.push(text);
  }

  #walk(folder: string, segments: readonly Segment[], linked: boolean): void {
    const [segment, ...below] = segments;
    if (!segment || this.listing.overflow) return;
    if (segment.literal && below.length > 0) {
      this.#walk(join(folder, segment.text), below, true);
      return;
    }
    const entries = this.#read(folder, segment, linked);
    if (below.length === 0) {
      this.#match(folder, entries, segment);
      return;
    }
    const deep = segment.text === "**";
    if (deep) this.#walk(folder, below, false);
    for (const entry of entries) {
      // `**` does not follow links, which can form a circle.
      const enters = entry.isDirectory() || (!deep && entry.isSymbolicLink());
      if (!enters || !segment.matches(entry.name)) continue;
      const path = join(folder, entry.name);
      if (!this.#selection.isExcluded(path)) this.#walk(path, deep ? segments : below, entry.isSymbolicLink());
    }
  }

  #read(folder: string, segment: Segment, linked: boolean): Entry[] {
    try {
      // allow_paths may name a single file: it is checked like a link.
      if (linked) resolveAllowed(segment.literal ? join(folder, segment.text) : folder, this.#selection.allowPaths);
      const entries = readdirSync(folder, { withFileTypes: true });
      this.#entries += entries.length;
      if (this.#entries <= MAX_ENTRIES) return entries;
      this.listing.overflow = `paths lead through more than ${MAX_ENTRIES} directory entries; narrow the globs`;
    } catch (error) {
      // A folder may let a known name through without being listable.
      if (codeOf(error) === "EACCES" && segment.literal) {
        return [{ name: segment.text, isDirectory: () => false, isSymbolicLink: () => true }];
      }
      if (!isAbsent(error)) this.listing.problems.push(describeFailure(folder, error));
    }
    return [];
  }

  #match(folder: string, entries: readonly Entry[], segment: Segment): void {
    const names = new Set(entries.map((entry) => entry.name));
    const { isExcluded } = this.#selection;
    // Of two names for one file the first counts, so links come last.
    const ordered = entries.toSorted((a, b) => +a.isSymbolicLink() - +b.isSymbolicLink() || (a.name < b.name ? -1 : 1));
    for (const entry of ordered) {
      if (entry.isDirectory() || (segment.literal && entry.name[0] !== segment.text[0])) continue;
      const live = liveName(entry.name, names);
      if (!segment.matches(entry.name) && (live === entry.name || !segment.matches(live))) continue;
      const [path, source] = [join(folder, entry.name), join(folder, live)];
      if (!isExcluded(path) && !isExcluded(source)) this.#add(path, source, entry.isSymbolicLink());
    }
  }

  #add(path: string, source: string, linked: boolean): void {
    const { files, problems } = this.listing;
    try {
      if (linked) resolveAllowed(path, this.#selection.allowPaths);
      const stats = statSync(path, { bigint: true });
      if (stats.isDirectory()) return;
      if (!stats.isFile()) throw notAFile(path);
      this.#found = true;
      const file = { ...stateOf(stats), path, source };
      // Snapshots of one file system agree in everything but the device.
      if ((this.#devices.get(file.key) ?? stats.dev) !== stats.dev) file.key += `@${stats.dev}`;
      if (files.has(file.key)) return;
      if (files.size === MAX_FILES) {
        this.listing.overflow = `paths match more than ${MAX_FILES} files; narrow the globs, or split them between tasks`;
        return;
      }
      this.#devices.set(file.key, stats.dev);
      files.set(file.key, file);
    } catch (error) {
      if (!isAbsent(error)) problems.push(describeFailure(path, error));
      else if (!linked) this.listing.shifting = true;
    }
  }
}

/** The files that the globs match now, with their rotated siblings. */
export function listFiles(selection: Selection): Listing {
  const lister = new Lister(selection);
  for (const glob of selection.globs) lister.list(glob);
  const { files, problems, unmatched } = lister.listing;
  if (files.size === 0 && unmatched.length > 0) problems.push(`no file matches ${unmatched.join(", ")}`);
  return lister.listing;
}

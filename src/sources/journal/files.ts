import { closeSync, constants, fstatSync, openSync, readdirSync, readSync } from "node:fs";
import { join } from "node:path";
import { codeOf } from "../../system/errors.ts";
import { machineId } from "./host.ts";

const ROOTS = ["/run/log/journal", "/var/log/journal"];
const FILE_NAME = /\.journal~?$/;
const MACHINE_FOLDER = /^([\da-f]{32})(?:\.(.+))?$/;

/** Offsets in a file's header, which systemd documents and has only ever added to. */
export const HEADER = {
  flags: 12,
  sequence: 72,
  size: 88,
  arenaSize: 96,
  count: 152,
  last: 160,
  first: 168,
  firstArray: 176,
  start: 184,
  end: 192,
};
export const HEADER_BYTES = 200;
const SIGNATURE = "LPKSHHRH";
/** A file that journald is just creating has no header yet. */
const CREATION_MS = 5000;

/** What a file's header says that it holds. That is how entries which journalctl passes over in silence are noticed. */
export interface JournalFile {
  path: string;
  inode: number;
  sequence: string;
  count: number;
  /** Entry numbers. An empty file's `last` is that of the file before it. */
  first: number;
  last: number;
  /** Microseconds since 1970. */
  start: number;
  end: number;
  /** journalctl ignores a file that is shorter than its header says. */
  truncated: boolean;
}

export interface Headless {
  path: string;
  inode: number;
  modifiedMs: number;
}

export interface Listing {
  files: JournalFile[];
  headless: Headless[];
  /** Files and folders that this user may not read. */
  denied: string[];
}

export interface Location {
  directory?: string;
  namespace?: string;
}

type Numbered = { sequence: string; number: number };

export const holds = (files: JournalFile[], { sequence, number }: Numbered): boolean =>
  files.some((file) => file.sequence === sequence && file.last >= number);

/** A header counts an entry before it is written, so in a later listing this shows that the entry's number is damaged. */
export const isBeyond = (files: JournalFile[], entry: Numbered): boolean =>
  !holds(files, entry) && files.some((file) => file.sequence === entry.sequence);

function namesIn(folder: string, denied: string[] = []): string[] {
  try {
    return readdirSync(folder).sort();
  } catch (error) {
    if (codeOf(error) === "EACCES") denied.push(folder);
    return [];
  }
}

function isInNamespace(its: string | undefined, wanted: string | undefined): boolean {
  if (wanted?.startsWith("+")) return its === undefined || its === wanted.slice(1);
  return wanted === "*" || its === wanted;
}

/** The folders that journalctl reads. */
export function journalFolders({ directory, namespace }: Location): string[] {
  const machine = directory ? undefined : machineId();
  const found = (directory ? [directory] : ROOTS).flatMap((root) =>
    namesIn(root).flatMap((name) => {
      const [, id, its] = MACHINE_FOLDER.exec(name) ?? [];
      const isLocal = directory || id === machine || root.startsWith("/run/");
      return id && isLocal && isInNamespace(its, namespace) ? [join(root, name)] : [];
    }),
  );
  return directory ? [directory, ...found] : found;
}

/** Whether `--merge` would add other machines' journals to the host's. */
export function hasForeignJournals(): boolean {
  const machine = machineId();
  return ROOTS.some((root) => namesIn(root).some((name) => !(machine && name.startsWith(machine))));
}

function addFile(path: string, listing: Listing): void {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    if (!fstatSync(fd).isFile()) return;
    const header = Buffer.alloc(HEADER_BYTES);
    const length = readSync(fd, header, 0, HEADER_BYTES, 0);
    // After the header: journald grows the file first.
    const { ino: inode, size, mtimeMs: modifiedMs } = fstatSync(fd);
    const at = (offset: number) => Number(header.readBigUInt64LE(offset));
    if (length < HEADER_BYTES || header.toString("latin1", 0, SIGNATURE.length) !== SIGNATURE) {
      const isNew = size === 0 && Math.abs(Date.now() - modifiedMs) < CREATION_MS;
      if (!isNew) listing.headless.push({ path, inode, modifiedMs });
      return;
    }
    listing.files.push({
      path,
      inode,
      sequence: header.toString("hex", HEADER.sequence, HEADER.sequence + 16),
      count: at(HEADER.count),
      first: at(HEADER.first),
      last: at(HEADER.last),
      start: at(HEADER.start),
      end: at(HEADER.end),
      truncated: at(HEADER.size) + at(HEADER.arenaSize) > size,
    });
  } finally {
    closeSync(fd);
  }
}

/** Reads the header of every journal file but those in `except`. */
export function listFiles(location: Location, except?: ReadonlySet<string>): Listing {
  for (let attempt = 1; ; attempt++) {
    const listing: Listing = { files: [], headless: [], denied: [] };
    let moved = false;
    for (const folder of journalFolders(location)) {
      for (const name of namesIn(folder, listing.denied)) {
        const path = join(folder, name);
        try {
          if (FILE_NAME.test(name) && !except?.has(path)) addFile(path, listing);
        } catch (error) {
          if (codeOf(error) === "EACCES") listing.denied.push(path);
          moved ||= codeOf(error) === "ENOENT";
        }
      }
    }
    // A file that was rotated meanwhile is there under another name.
    if (!moved || attempt === 3) return listing;
  }
}

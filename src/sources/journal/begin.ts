import { readdirSync } from "node:fs";
import { userInfo } from "node:os";
import { bootOf, cursorOf } from "../../events/journal/cursor.ts";
import { codeOf, InputError } from "../../system/errors.ts";
import { parseMoment } from "../moment.ts";
import type { SourceContext } from "../source.ts";
import { confine } from "./access.ts";
import { journalFolders, type Listing, type Location } from "./files.ts";
import { ADDRESS_ONLY, type Exit, locationArgs, peek } from "./journalctl.ts";
import type { JournalParams } from "./params.ts";
import { marksAtEnd, type Place } from "./position.ts";
import { microsOf } from "./range.ts";

function checkDirectory({ directory, follow }: JournalParams, { files, headless, denied }: Listing): void {
  if (!directory || files.length + headless.length + denied.length > 0) return;
  let names: string[];
  try {
    names = readdirSync(directory);
  } catch (error) {
    const problem = codeOf(error) === "ENOTDIR" ? "is not a folder" : "does not exist";
    throw new InputError(`directory: ${directory} ${problem}; name the folder that holds the *.journal files`);
  }
  if (names.length > 0 && !follow) {
    throw new InputError(
      `directory: ${directory} holds no *.journal files; on a disk image they are in var/log/journal`,
    );
  }
}

function checkNamespace(location: Location, { stderr }: Exit): void {
  const name = location.namespace?.replace(/^\+/, "");
  if (name === undefined) return;
  if (/unrecognized option/.test(stderr)) throw new InputError("namespace needs systemd 245 or newer on this host");
  if (name !== "*" && journalFolders({ namespace: name }).length === 0 && /No journal files/.test(stderr)) {
    throw new InputError(`namespace: this host has no journal "${name}"; see LogNamespace= in the service's unit`);
  }
}

/** A user without the right sees only their own entries, and journalctl says so in no more than a hint. */
function denial({ directory }: Location, { denied }: Listing, { stderr }: Exit): string | undefined {
  if (denied.length === 0 && !/not seeing messages|insufficient permissions/.test(stderr)) return undefined;
  const { username, uid } = userInfo();
  const user = username === "unknown" ? uid : username;
  if (directory)
    return `cannot read ${denied[0] ?? directory}: user ${user} has no permission; run: setfacl -R -m u:${user}:rX ${directory}`;
  return `cannot read the system journal: user ${user} is not in group systemd-journal; run: usermod -aG systemd-journal ${user}`;
}

/** Checks that the journal can be read, and gives the place at which a new task starts. */
export async function startingPlace(params: JournalParams, context: SourceContext): Promise<Place> {
  const { allowPaths, startedAt, log } = context;
  if (params.directory && params.namespace) {
    throw new InputError("directory and namespace exclude each other; name the namespace's own folder as directory");
  }
  const [since, until] = [params.since, params.until].map((moment) => microsOf(moment, startedAt));
  const kind = parseMoment(params.since, startedAt)?.kind;
  if (kind === "time" && (since ?? 0) > (until ?? Infinity)) {
    throw new InputError(`since (${params.since}) must not be later than until (${params.until})`);
  }
  // The headers first: what is logged from here on lies beyond their marks.
  const { location, listing } = confine(params, allowPaths);
  checkDirectory(params, listing);
  const where = locationArgs(location);
  let probe = await peek([...where, "--lines=1", ADDRESS_ONLY], Infinity);
  if (probe.failure) probe = await peek([...where, "--lines=0"], Infinity).then((bare) => ({ ...bare, entries: [] }));
  checkNamespace(location, probe);
  const denied = denial(location, listing, probe);
  // On the command line a user may ship what they can see.
  if (denied && (allowPaths || probe.entries.length === 0)) throw new Error(denied);
  if (denied) log.warn(`${denied}; reading what this user may see`);
  if (probe.failure) throw new Error(`cannot read the journal: ${probe.failure}`);

  const tail = cursorOf(probe.entries.at(-1));
  const marks = marksAtEnd(listing.files);
  const headlessBefore = (micros: number) =>
    listing.headless.filter(({ modifiedMs }) => modifiedMs * 1000 < micros).map(({ inode }) => inode);
  if (kind === "now") {
    if (tail) {
      const [number = 0, time = 0] = marks[tail.sequence] ?? [];
      marks[tail.sequence] = [Math.max(number, tail.number), Math.max(time, tail.time)];
    }
    return { cursor: tail?.text, marks, headless: headlessBefore(Infinity) };
  }
  if (kind === "boot") {
    // As for journalctl, that is the last boot of a journal that is not the host's.
    const first = cursorOf((await peek([...where, "--quiet", "--boot"], 1)).entries[0]);
    if (!first) return { cursor: tail?.text, marks, headless: headlessBefore(Infinity) };
    const backfill = { marks, boot: bootOf(first) };
    return { cursor: first.text, marks: {}, backfill, headless: headlessBefore(first.time) };
  }
  const backfill = since && since > 0 ? { marks, since, tail: tail?.text } : { marks: {} };
  return { marks: {}, backfill, headless: headlessBefore(since ?? 0) };
}

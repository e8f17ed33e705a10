import { statSync } from "node:fs";
import { uptime } from "node:os";
import { hostZone, parseZone } from "../../events/formats/zone.ts";
import { InputError } from "../../system/errors.ts";
import type { Log } from "../../system/log.ts";
import { resolveAllowed } from "../allowed-path.ts";
import { parseMoment } from "../moment.ts";
import type { Source, SourceContext } from "../source.ts";
import { decodeCursors, hash, markHead, readTail } from "./cursor.ts";
import { notAFile } from "./errors.ts";
import { Follower } from "./follower.ts";
import { parseExclusions, parseGlob } from "./globs.ts";
import { Harvest } from "./harvest.ts";
import { listFiles, type Selection } from "./listing.ts";
import { compileMultiline } from "./multiline.ts";
import type { FileParams } from "./params.ts";
import type { ReadOptions } from "./reader.ts";
import type { Track } from "./track.ts";
import { Tracker } from "./tracker.ts";

const MAX_PROBLEMS = 20;

/** Milliseconds since 1970, or undefined for "all". */
function momentOf(spelling: string | undefined, now: number): number | undefined {
  const moment = spelling === undefined ? undefined : parseMoment(spelling, now);
  if (!moment || moment.kind === "all") return undefined;
  if (moment.kind !== "boot") return moment.ms;
  // A later boot than the task's own must not hide the lines that were written before it.
  const boot = Date.now() - uptime() * 1000;
  return boot <= now ? boot : undefined;
}

/** Refuses what the parameters themselves name. What a glob happens to match is a problem of that file alone. */
function check(selection: Selection, follows: boolean, log: Log): void {
  for (const { literal, root } of selection.globs) {
    resolveAllowed(literal ?? root, selection.allowPaths);
    if (literal && isSpecial(literal)) throw notAFile(literal);
  }
  const { files, problems, unmatched, overflow } = listFiles(selection);
  if (overflow) throw new InputError(overflow);
  if (files.size === 0 && !follows) throw new InputError(problems.slice(0, MAX_PROBLEMS).join("; "));
  if (files.size > 0) for (const glob of unmatched) log.warn(`no file matches ${glob}`);
}

function isSpecial(path: string): boolean {
  try {
    return !statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Places a cursor at its file's end. The lines before it are counted only if more follow. */
async function passOver(tracker: Tracker, track: Track): Promise<void> {
  const { cursor } = track;
  const opened = tracker.open(track);
  cursor.drained = true;
  if (opened?.compressed || cursor.size === 0) return;
  Object.assign(cursor, { offset: cursor.size, skipped: true });
  if (!opened) return;
  cursor.head = await markHead(opened, cursor.size);
  cursor.tail = hash(await readTail(opened, cursor.size));
}

export function createFileSource(params: FileParams, context: SourceContext): Source {
  const { encoder, log, startedAt, allowPaths } = context;
  const fromNow = parseMoment(params.since, startedAt)?.kind === "now";
  const since = fromNow ? undefined : momentOf(params.since, startedAt);
  const until = momentOf(params.until, startedAt) ?? Infinity;
  const follows = () => params.follow && Date.now() <= until;
  const select = (): Selection => ({
    globs: params.paths.map((path) => parseGlob(path, allowPaths === undefined)),
    isExcluded: parseExclusions(params.exclude),
    allowPaths,
  });
  let current: Tracker | undefined;

  return {
    async begin() {
      const selection = select();
      await compileMultiline(params.multiline);
      check(selection, follows(), log);
      const tracker = new Tracker(selection, []);
      do await tracker.look(follows());
      while (tracker.unsettled);
      for (const track of tracker.tracks) {
        if (fromNow || track.cursor.mtime < (since ?? -Infinity)) await passOver(tracker, track);
        track.close();
      }
      return tracker.position();
    },

    async *read(from, signal) {
      const tracker = new Tracker(select(), decodeCursors(from));
      const options: ReadOptions = {
        name: params.name,
        format: params.format,
        encoding: params.encoding,
        dateOrder: params.date_order,
        zone: (params.timezone && parseZone(params.timezone)) || hostZone(),
        multiline: await compileMultiline(params.multiline),
        isTaken: (cursor, sequence) => tracker.isTaken(cursor, sequence),
      };
      const harvest = new Harvest(encoder, { since: since ?? -Infinity, until });
      current = tracker;
      try {
        yield* new Follower({ tracker, harvest, options, log, follows }).run(signal);
      } finally {
        tracker.close();
      }
    },

    problems() {
      const all = current?.problems() ?? [];
      const rest = all.length - MAX_PROBLEMS;
      return rest > 0 ? [...all.slice(0, MAX_PROBLEMS), `${rest} more files cannot be read`] : all;
    },
  };
}

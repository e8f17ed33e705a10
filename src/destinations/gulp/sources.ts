import { type Documents, NEWLINE } from "../../events/documents.ts";
import type { Chunk } from "../destination.ts";

const HEAD = /^\{"bridge.context":"(?:[^"\\]|\\.)*","bridge.source":"(?:[^"\\]|\\.)*"/;
export const MAX_SOURCES = 1000;
/** Large chunks in close succession. During a longer pause an analyst may well have deleted a source. */
const BACKLOG = { documents: 1000, pauseMs: 15_000 };

/** A short document of each source in a chunk, by its opening. */
export function samplesOf({ bytes }: Documents): Map<string, string> {
  const samples = new Map<string, string>();
  let head = Buffer.alloc(0);
  for (let start = 0, end = 0; start < bytes.length && samples.size < MAX_SOURCES; start = end + 1) {
    end = bytes.indexOf(NEWLINE, start);
    if (head.length > 0 && head.compare(bytes, start, Math.min(end, start + head.length)) === 0) continue;
    const document = bytes.toString("utf8", start, end);
    const opening = HEAD.exec(document)?.[0] ?? "";
    head = Buffer.from(opening);
    if (document.length < (samples.get(opening)?.length ?? Infinity)) samples.set(opening, document);
  }
  return samples;
}

/**
 * Gulp keeps the mapping of the chunk that creates a source, for Sigma. On any other chunk the whole mapping only costs
 * Gulp a quarter more time, so a backlog goes without it once its sources are known to exist.
 */
export class Sources {
  readonly #stored = new Set<string>();
  /** Those of chunks that have been sent, and not yet stored. */
  readonly #awaited = new Set<string>();
  #storedAt = -Infinity;

  /** Called before each attempt. A chunk that is not `novel` has only sources that an earlier one had. */
  needsWholeMapping(chunk: Chunk, samples: Map<string, string>): boolean {
    for (const source of samples.keys()) if (!this.#stored.has(source)) this.#awaited.add(source);
    const isBacklog = chunk.count >= BACKLOG.documents && performance.now() - this.#storedAt < BACKLOG.pauseMs;
    return !isBacklog || this.#awaited.size > 0 || samples.size === MAX_SOURCES;
  }

  stored(samples: Map<string, string>): void {
    this.#storedAt = performance.now();
    if (this.#stored.size > MAX_SOURCES) this.#stored.clear();
    for (const source of samples.keys()) {
      this.#awaited.delete(source);
      this.#stored.add(source);
    }
  }
}

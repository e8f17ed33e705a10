import type { Source, SourceContext } from "../source.ts";
import { startingPlace } from "./begin.ts";
import type { JournalParams } from "./params.ts";
import { encodePlace } from "./position.ts";
import { JournalReader } from "./reader.ts";

/** Reads a journal. Every entry comes once, in a batch or its `filtered`, or a gap event names it. */
export function createJournalSource(params: JournalParams, context: SourceContext, minBacklog?: number): Source {
  let reader: JournalReader | undefined;
  return {
    begin: async () => encodePlace(await startingPlace(params, context)),
    read(from, signal) {
      reader = new JournalReader(from, params, context, signal, minBacklog);
      return reader.batches();
    },
    problems: () => reader?.problems ?? [],
  };
}

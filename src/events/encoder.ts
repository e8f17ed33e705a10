import type { Event, Findings } from "./event.ts";

/** Decides which user-chosen names get a field of their own. Its answers hold for an operation, across restarts. */
export interface NameBudget {
  admit(name: string): boolean;
}

/** Turns one task's events into documents that Gulp cannot reject. */
export interface Encoder {
  /** The whole document: one line of JSON, without its newline. */
  encode(event: Event): string;
  /** The opening of every document of `source`: `{"bridge.context":"…","bridge.source":"…"`. */
  head(source: string): string;
  /** `,"name":value` for each finding, for a source that builds its documents from parts that it caches. */
  fragment(source: string, findings: Findings): string;
  /** Whether a source has got a new field since the last call. */
  takeNovelty(): boolean;
}

export function createEncoder({ context, budget }: { context: string; budget: NameBudget }): Encoder {
  const head = (source: string) => JSON.stringify({ "bridge.context": context, "bridge.source": source }).slice(0, -1);
  const fragment = (_source: string, { fields, extra = {} }: Findings) => {
    const all = { ...fields };
    for (const name in extra) if (budget.admit(name)) all[`extra.${name}_s`] = extra[name];
    const json = JSON.stringify(all).slice(1, -1);
    return json && `,${json}`;
  };
  return {
    head,
    fragment,
    takeNovelty: () => false,
    encode: (event) =>
      `${head(event.source)}${fragment(event.source, {
        extra: event.extra,
        fields: {
          "@timestamp": event.time,
          "event.original": event.original,
          "event.code": event.code,
          "event.sequence": event.sequence,
          message: event.message,
          ...event.fields,
        },
      })}}`,
  };
}

import { z } from "zod";
import { MAPPING_FIELDS } from "./mapping.ts";

const object = z.record(z.string(), z.unknown());

/** What is carried over from an analyst's `plugin_params`. Forwarded whole, they could fail every document. */
export const analystParams = z.object({
  timestamp_offset_msec: z.int().nullish(),
  mapping_parameters: z
    .object({
      mapping_id: z.string().nullish(),
      mappings: z.record(z.string(), z.object({ fields: z.record(z.string(), object).nullish() })).nullish(),
      sigma_mappings: object.nullish(),
    })
    .nullish(),
});

export type AnalystParams = z.output<typeof analystParams>;

/** These would move documents out of their source, or add documents, which the confirmation would miscount. */
const UNSAFE_OPTIONS = ["is_gulp_type", "extra_doc_with_event_code"];

function analystFields({ mapping_parameters }: AnalystParams) {
  const { mappings, mapping_id } = mapping_parameters ?? {};
  const chosen = mapping_id && mappings?.[mapping_id];
  return (chosen ? [chosen] : Object.values(mappings ?? {}))
    .flatMap(({ fields }) => Object.entries(fields ?? {}))
    .filter(([name]) => name !== "bridge.context" && name !== "bridge.source")
    .map(([name, options]) => [
      name,
      Object.fromEntries(Object.entries(options).filter(([key, value]) => value && !UNSAFE_OPTIONS.includes(key))),
    ]);
}

/** Gives the JSON part of an upload of `count` documents. Gulp's counters move only if it is told that count. */
export function createPayload(analyst: AnalystParams, own = MAPPING_FIELDS): (count: number) => string {
  const fields = { ...own, ...Object.fromEntries(analystFields(analyst)) };
  const constant = JSON.stringify({
    mapping_parameters: {
      mapping_id: "bridge",
      mappings: { bridge: { fields } },
      sigma_mappings: analyst.mapping_parameters?.sigma_mappings ?? {},
    },
    timestamp_offset_msec: analyst.timestamp_offset_msec ?? 0,
  }).slice(1);
  return (count) => `{"plugin_params":{"override_chunk_size":${count},${constant}}`;
}

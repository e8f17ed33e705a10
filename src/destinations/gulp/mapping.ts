import { ECS_FIELDS } from "../../events/field-types.ts";

export type MappingField = { is_gulp_type: "context_name" | "source_name" } | { ecs: string };

/** The names that Linux Sigma rules use, and the fields that hold their values. */
export const SIGMA_NAMES: Record<string, string> = {
  Image: "process.executable",
  CommandLine: "process.command_line",
};

/** The `fields` of the mapping that goes with every chunk. Gulp translates a Sigma rule's names through it. */
export const MAPPING_FIELDS: Record<string, MappingField> = {
  "bridge.context": { is_gulp_type: "context_name" },
  "bridge.source": { is_gulp_type: "source_name" },
  ...Object.fromEntries(Object.entries(SIGMA_NAMES).map(([name, ecs]) => [name, { ecs }])),
  ...Object.fromEntries([...ECS_FIELDS.keys()].map((name) => [name, { ecs: name }])),
};

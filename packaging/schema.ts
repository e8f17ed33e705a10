import { join } from "node:path";
import { z } from "zod";
import { configSchema } from "../src/config/schema.ts";

export const SCHEMA_PATH = join(import.meta.dir, "config.schema.json");

/** The config's JSON Schema, for editors. Draft 7 is the one that all of them read. */
export function configJsonSchema(): string {
  const schema = z.toJSONSchema(configSchema, {
    io: "input",
    target: "draft-7",
    override({ zodSchema, jsonSchema }) {
      // zod leaves out the default of a value that is preprocessed.
      if (zodSchema instanceof z.ZodDefault) jsonSchema.default = zodSchema.def.defaultValue;
      // A list may be given as its only item.
      if (!(zodSchema instanceof z.ZodPipe && jsonSchema.type === "array")) return;
      const { items } = jsonSchema;
      jsonSchema.anyOf = [items as object, { type: "array", items }] as typeof jsonSchema.anyOf;
      delete jsonSchema.type;
      delete jsonSchema.items;
    },
  });
  return `${JSON.stringify({ title: "gulp-bridge config", ...schema }, null, 2)}\n`;
}

if (import.meta.main) await Bun.write(SCHEMA_PATH, configJsonSchema());

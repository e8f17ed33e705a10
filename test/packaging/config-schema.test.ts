import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { z } from "zod";
import { configJsonSchema, SCHEMA_PATH } from "../../packaging/schema.ts";

test("config.schema.json is what `npm run schema` writes", () => {
  expect(readFileSync(SCHEMA_PATH, "utf8")).toBe(configJsonSchema());
});

test("the schema takes a list or its only item, needs no optional key, and flags a misspelt key and a bad value", () => {
  const schema = z.fromJSONSchema(JSON.parse(configJsonSchema()));
  const takes = (config) => schema.safeParse(config).success;
  const good = [
    {},
    { url_server: "https://a" },
    { url_server: ["https://a", "https://b"], tasks: [{ operation: "o" }] },
  ];
  expect(good.map(takes)).toEqual([true, true, true]);
  expect([{ batch_sise: 1 }, { bridge_port: 70_000 }, { tls: { verify: 3 } }].map(takes)).toEqual([
    false,
    false,
    false,
  ]);
});

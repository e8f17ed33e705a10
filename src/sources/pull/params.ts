import { z } from "zod";
import { text } from "../../config/values.ts";
import { commonParams, rangeParams } from "../params.ts";

export const pullParams = z.strictObject({
  ...commonParams,
  ...rangeParams,
  connection: text.describe("One of the config's connections."),
  query: z
    .union([text, z.record(z.string(), z.unknown())], { error: "must be text, or an object of the service's filters" })
    .optional()
    .describe("Text to search for, or the service's own filters. By default every event."),
});

export type PullParams = z.output<typeof pullParams>;

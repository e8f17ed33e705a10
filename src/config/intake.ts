import { z } from "zod";
import { port, text } from "./values.ts";

const channel = z.strictObject({
  key: text.optional().describe("The key that this channel's clients present."),
  key_file: text.optional().describe("A file that holds the key."),
  dialect: text.toLowerCase().default("generic").describe("The API that the channel speaks."),
});

export const intakeSchema = z.strictObject({
  port: port.default(8686),
  host: text.default("127.0.0.1"),
  channels: z.record(z.string(), channel),
});

export type IntakeConfig = z.output<typeof intakeSchema>;

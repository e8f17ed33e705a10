import { z } from "zod";
import { httpUrl, text } from "./values.ts";

export const connectionSchema = z.strictObject({
  service: text.toLowerCase().describe("The service's lower-case name."),
  url: httpUrl.describe("The service's base address."),
  key: text.optional().describe("The API key."),
  key_file: text.optional().describe("A file that holds the API key."),
});

export type Connection = z.output<typeof connectionSchema>;

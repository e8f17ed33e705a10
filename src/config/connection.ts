import { z } from "zod";
import { flag, httpUrl, integer, list, text } from "./values.ts";

const headerText = text.max(200).regex(/^[ -~]+$/, "must be plain ASCII, since it is sent in a header");
const keyPart = text.regex(/^[^|]+$/, 'must not hold a "|"');

/** The options that only some services have. Each profile lists its own. */
const serviceOptions = {
  dataset: headerText.optional().describe("Bronto, Timberlogs: the dataset to write to."),
  collection: headerText.optional().describe("Bronto: the collection to write to."),
  tags: list(headerText.max(50).regex(/^[^,]+$/, "must not hold a comma"))
    .refine((tags) => tags.length <= 20, "must be at most 20")
    .optional()
    .describe("Bronto, DemandFlow, Timberlogs: up to 20 labels for every event."),
  environment: text
    .toLowerCase()
    .pipe(z.enum(["development", "staging", "production"]))
    .optional()
    .describe("Timberlogs: development, staging or production (the default)."),
  grail: flag.optional().describe("Dynatrace: whether the tenant is on Grail, which takes longer messages."),
  stream: text.max(100).optional().describe("LogRack: the name of the stream to write to, and the only one to pull."),
  fractal_id: text.optional().describe("Strix: the fractal to pull from. By default the key's."),
  query_url: httpUrl.optional().describe("DemandFlow: the base address of the query API. By default url."),
  query_token: text.optional().describe("DemandFlow, Strix: the token for queries. By default key."),
  query_token_file: text.optional().describe("A file that holds that token."),
  subscription: keyPart.optional().describe("DemandFlow: the id of the subscription to pull from."),
  log_source: keyPart.optional().describe("DemandFlow: the id of the log source to pull from."),
};

export const connectionSchema = z.strictObject({
  service: text.toLowerCase().describe("The service's lower-case name."),
  url: httpUrl.describe("The service's base address."),
  key: text.optional().describe("The API key."),
  key_file: text.optional().describe("A file that holds the API key."),
  ca_file: text.optional().describe("PEM certificates of the authority that signed the service's certificate."),
  requests_per_minute: integer(1, 10_000_000)
    .optional()
    .describe("The plan's rate limit. By default the lowest that the service publishes."),
  timeout_ms: integer(100, 900_000)
    .optional()
    .describe("How long a request may take. By default 30 s; 75 s for a query."),
  poll_interval_ms: integer(10, 3_600_000).optional().describe("How often a following pull asks. By default 2000."),
  lateness_seconds: integer(0, 86_400)
    .optional()
    .describe("How long after its timestamp an event may reach the service and still be pulled. By default 300."),
  ...serviceOptions,
});

export type Connection = z.output<typeof connectionSchema>;
export type ServiceOption = keyof typeof serviceOptions;
export const SERVICE_OPTIONS = Object.keys(serviceOptions) as ServiceOption[];

import { hostname } from "node:os";
import type { Config } from "../config/schema.ts";
import { unpack } from "../events/documents.ts";
import { createEncoder } from "../events/encoder.ts";
import { isoFromNanos } from "../events/event.ts";
import { createLog } from "../system/log.ts";
import { nameBudget } from "../tasks/name-budget.ts";
import { openSource } from "../tasks/open-source.ts";
import { parseParams } from "../tasks/params.ts";
import { type ConfigFlags, configure, interruption } from "./context.ts";
import { jsonLine, print } from "./output.ts";
import { readParamsFlag } from "./params-flag.ts";

/** Gulp is sent the time in nanoseconds, which it reads faster, and stores it as it is shown here. */
const withReadableTime = (document: string) =>
  document.replace(/,"@timestamp":"(\d+)"/, (_, nanos) => `,"@timestamp":"${isoFromNanos(nanos)}"`);

/** A config that was asked for, or is needed, must load. Any other only lends its context's name. */
function optionalConfig(flags: ConfigFlags, needed: boolean): Config | undefined {
  try {
    return configure(flags).config;
  } catch (error) {
    if (needed || flags.config) throw error;
    return undefined;
  }
}

export async function preview(flags: ConfigFlags & { params: string }): Promise<number> {
  const signal = interruption();
  const params = parseParams(readParamsFlag(flags.params));
  const config = optionalConfig(flags, params.source === "pull");
  const log = createLog("warn");
  const names = new Set<string>();
  const receipts = new Map<string, number>();
  const budget = nameBudget(names, (name) => names.add(name));
  const source = await openSource(params, {
    encoder: createEncoder({ context: config?.gulp_context_id ?? hostname(), budget }),
    log,
    startedAt: Date.now(),
    allowPaths: undefined,
    connections: config?.connections ?? {},
    hasReceipt: (key) => receipts.has(key),
    isFull: () => false,
  });
  for await (const batch of source.read(await source.begin(), signal)) {
    for (const [key, expiresAt] of receipts) {
      if (expiresAt > Date.now()) break;
      receipts.delete(key);
    }
    for (const { key, expiresAt } of batch.receipts ?? []) receipts.set(key, expiresAt);
    await print(unpack(batch.documents).map(withReadableTime).map(jsonLine).join(""));
  }
  const problems = source.problems();
  for (const problem of problems) log.error(problem);
  return problems.length > 0 ? 1 : 0;
}

import { resolve } from "node:path";
import { loadConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import { createLog, type Log } from "../system/log.ts";

export interface ConfigFlags {
  config?: string;
  stateDir?: string;
}

/** The config that the flags name, with its warnings logged. */
export function configure(flags: ConfigFlags): { config: Config; log: Log } {
  const { config, warnings } = loadConfig(flags.config);
  const log = createLog(config.log_level);
  for (const warning of warnings) log.warn(warning);
  return { config: flags.stateDir ? { ...config, state_dir: resolve(flags.stateDir) } : config, log };
}

/** Aborts at SIGTERM or SIGINT. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGTERM", "SIGINT"]) process.on(name, () => controller.abort());
  return controller.signal;
}

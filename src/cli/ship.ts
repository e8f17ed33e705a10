import { accessSync, constants, mkdirSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { SingleBar } from "cli-progress";
import type { Config } from "../config/schema.ts";
import { InputError } from "../system/errors.ts";
import { sha256 } from "../system/secrets.ts";
import { printable } from "../system/text.ts";
import type { TaskHealth } from "../tasks/health.ts";
import { localDefinition } from "../tasks/local.ts";
import { type Definition, TaskManager } from "../tasks/manager.ts";
import { parseParams } from "../tasks/params.ts";
import type { Task } from "../tasks/task.ts";
import { type ConfigFlags, configure, interruption } from "./context.ts";
import { closeEnvironment, FLUSH_MS, openEnvironment, warnOfClearText } from "./environment.ts";
import { print } from "./output.ts";
import { readParamsFlag } from "./params-flag.ts";

const REFRESH_MS = 200;

/** A folder of its own, so that it runs beside the daemon and the same command finds its position again. */
function stateFolder(config: Config, { id }: Definition): string {
  const name = sha256(JSON.stringify([id, config.gulp_context_id, config.url_server, process.cwd()])).slice(0, 16);
  try {
    mkdirSync(config.state_dir, { recursive: true, mode: 0o700 });
    accessSync(config.state_dir, constants.W_OK);
    return join(config.state_dir, "ship", name);
  } catch {
    return join(process.env.XDG_STATE_HOME ?? join(homedir(), ".local/state"), "gulp-bridge/ship", name);
  }
}

/** Shows the progress until the task has ended, or `patienceMs` have passed in trouble with nothing confirmed. */
async function watch(manager: TaskManager, task: Task, patienceMs: number, signal: AbortSignal): Promise<void> {
  const bar = new SingleBar({
    format: "{bar} {value} of {total} events confirmed",
    noTTYOutput: true,
    notTTYSchedule: 5000,
  });
  bar.start(0, 0);
  let last = { confirmed: -1, at: 0 };
  while (task.row.status === "ongoing" && !signal.aborted) {
    const { counts, last_error } = task.health();
    bar.setTotal(counts.read - counts.filtered);
    bar.update(counts.confirmed);
    if (counts.confirmed !== last.confirmed || !last_error)
      last = { confirmed: counts.confirmed, at: performance.now() };
    if (performance.now() - last.at > patienceMs) break;
    await manager.changes.wait(signal, REFRESH_MS);
  }
  const { counts } = task.health();
  bar.setTotal(counts.read - counts.filtered);
  bar.update(counts.confirmed);
  bar.stop();
}

/** What keeps the result from being complete. */
function shortfalls({ status, last_error, counts, mirrors }: TaskHealth, folder: string): string[] {
  const again = "run the same command again to go on";
  const found = [
    (status !== "done" || last_error !== null) && `${last_error ?? "interrupted"}; ${again}`,
    counts.dead_letters > 0 &&
      `${counts.dead_letters} events were rejected; see: gulp-bridge dead-letters list --state-dir ${folder}`,
    ...Object.entries(mirrors).map(
      ([name, { spooled, skipped, dead_letters, last_error }]) =>
        spooled + skipped + dead_letters > 0 &&
        `mirror ${name}: ${spooled} unsent, ${skipped} skipped, ${dead_letters} refused${last_error ? `: ${last_error}` : ""}`,
    ),
  ];
  return found.filter((line) => line !== false);
}

export async function ship(flags: ConfigFlags & { operation?: string; params: string; patience: number }) {
  const params = readParamsFlag(flags.params);
  parseParams(params);
  const { config, log } = configure(flags);
  if (!flags.operation && !config.relay) throw new InputError("--operation is missing; give a Gulp operation's id");
  warnOfClearText(config, log);
  const definition = localDefinition({ operation: flags.operation, params });
  const folder = stateFolder(config, definition);
  const damage = new AbortController();
  const signal = AbortSignal.any([interruption(), damage.signal]);
  const env = openEnvironment({ config, log, folder, allowPaths: undefined, onDamage: () => damage.abort() });
  const manager = new TaskManager(env);

  let complete = false;
  try {
    const interrupted = manager.find(definition.id);
    if (interrupted?.row.status === "ongoing") interrupted.end("stopped");
    await manager.start(definition);
    const task = manager.find(definition.id) as Task;
    await watch(manager, task, flags.patience * 1000, signal);
    if (task.row.status !== "ongoing") await task.flush(signal);
    const health = task.health();
    const lacking = shortfalls(health, folder);
    const { confirmed, filtered, gaps } = health.counts;
    await print(`${confirmed} events confirmed, ${filtered} filtered, ${gaps} gaps\n`);
    for (const line of lacking) console.error(printable(`gulp-bridge: ${line}`));
    complete = lacking.length === 0;
    return complete ? 0 : 1;
  } finally {
    await manager.close(AbortSignal.timeout(FLUSH_MS));
    const unused = manager.all.length === 0;
    if ((await closeEnvironment(env)) && (complete || unused)) rmSync(folder, { recursive: true });
  }
}

import { nanosFromMillis } from "../events/event.ts";
import type { ListedTask } from "../gulp/bridges.ts";
import { type RosterEntry, readRoster } from "../store/roster.ts";
import { InputError } from "../system/errors.ts";
import type { TaskManager } from "./manager.ts";
import { parsePluginParams } from "./params.ts";
import type { Task } from "./task.ts";

/** Brings back a task whose position and spool are lost. It reads again from its start, and Gulp skips what it has. */
function recover(manager: TaskManager, { unsettled, ...entry }: RosterEntry, cause: string): Task {
  const task = manager.add({ ...entry, recovered: true });
  if (unsettled) {
    task.addGap({
      cause: "state_lost",
      from: nanosFromMillis(entry.startedAt),
      to: nanosFromMillis(Date.now()),
      message: `${cause}; events of task ${entry.id} that were spooled and are no longer in its source are missing`,
    });
  }
  return task;
}

/** After the database was lost or set aside: the tasks that the list beside it names. */
export function recoverFromRoster(manager: TaskManager): void {
  const { store, log } = manager.env;
  const { damage } = store;
  if (damage) log.error(`agent.db is damaged (${damage.cause}); it is kept as ${damage.keptAt}`);
  if (!store.fresh) return;
  const cause = `the bridge's state was ${damage ? "damaged" : "lost"}`;
  for (const entry of readRoster(store.folder)) recover(manager, entry, cause);
}

/** The tasks that Gulp has as `ongoing` and this bridge has never heard of. */
export async function recoverFromGulp(manager: TaskManager, listed: ListedTask[]): Promise<void> {
  for (const { id, bridge_id, operation_id, plugin_params, status, time_created } of listed) {
    if (status !== "ongoing" || manager.find(id) || !isValid(plugin_params)) continue;
    const entry = {
      id,
      bridgeId: bridge_id,
      operationId: operation_id,
      operationStamp: null,
      pluginParams: plugin_params,
      status,
      startedAt: time_created,
      unsettled: true,
    } as const;
    await manager.resume(recover(manager, entry, "the bridge's state was lost"));
  }
}

function isValid(pluginParams: Record<string, unknown>): boolean {
  try {
    return Boolean(parsePluginParams(pluginParams));
  } catch (error) {
    if (error instanceof InputError) return false;
    throw error;
  }
}

/** The reference bridge ignores what an analyst types, and follows the journal. A task taken over goes on doing so. */
export function mendTakenOver(manager: TaskManager): void {
  const { store, log } = manager.env;
  for (const { row } of manager.all) {
    if (row.position !== null || row.recovered || isValid(row.pluginParams)) continue;
    log.warn({ task: row.id }, "this task's parameters are not gulp-bridge's; it follows the whole journal");
    store.tasks.update(row, { pluginParams: {} });
  }
}

import { goneReason } from "../destinations/gulp/destination.ts";
import type { Gulp } from "../gulp/client.ts";
import { failureOf } from "../gulp/errors.ts";
import { PRIMARY } from "../store/spool.ts";
import { messageOf } from "../system/errors.ts";
import { isOwnOperation } from "./environment.ts";
import type { TaskManager } from "./manager.ts";
import type { Task } from "./task.ts";

/** How long a delivery or a probe vouches for the way to Gulp. */
export const FRESH_MS = 5000;

/** An idle task makes no requests, so it learns whether data could flow only when somebody asks. */
export async function probeIdleTasks(manager: TaskManager, gulp: Gulp, signal: AbortSignal): Promise<void> {
  const isIdle = (task: Task) =>
    task.isReading && task.spool.pending(PRIMARY) === 0 && performance.now() - task.activeAt > FRESH_MS;
  const probe = async (task: Task) => {
    const { operationId } = task.row;
    task.activeAt = performance.now();
    try {
      const { time_created } = await gulp.operation(operationId, signal);
      task.probeProblem = undefined;
      if (isOwnOperation(manager.env, task.row, time_created)) return;
    } catch (error) {
      task.probeProblem = messageOf(error);
      if (failureOf(error) !== "no-operation") return;
    }
    if (task.isReading) task.abandon(new Error(goneReason(operationId)));
  };
  await Promise.all(manager.all.filter(isIdle).map(probe));
}

import { pack } from "../events/documents.ts";
import { nanosFromMillis } from "../events/event.ts";
import { BRIDGE, noticeEvent } from "../events/notices.ts";
import { setTaskStatus } from "../gulp/bridges.ts";
import type { Gulp } from "../gulp/client.ts";
import { failureOf } from "../gulp/errors.ts";
import { PRIMARY } from "../store/spool.ts";
import type { TaskRow } from "../store/tasks.ts";
import { messageOf } from "../system/errors.ts";
import { backoff } from "../system/wait.ts";
import { type Environment, encoderFor, openDestination } from "./environment.ts";
import type { TaskManager } from "./manager.ts";
import type { Task } from "./task.ts";

/**
 * Gulp writes `ongoing` after a start's reply, over any status that it has by then. So a report waits a moment, and an
 * early one is repeated for the sake of a slow Gulp.
 */
const FIRST_REPORT_MS = 500;
const FINAL_REPORT_MS = 10_000;

/** Tells Gulp how tasks ended. A report stays due in the database until it has been made. */
export class Reports {
  /** For each task, when the next try is due, by `performance.now()`. */
  readonly #tries = new WeakMap<Task, { statusAt: number; dueAt: number; failures: number }>();

  constructor(
    private readonly manager: TaskManager,
    private readonly gulp: Gulp,
  ) {}

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const due = this.manager.all.filter((task) => task.row.reportDue && !task.isFlushing);
      const next = due.find((task) => this.#tryOf(task).dueAt <= performance.now());
      if (next) await this.#attempt(next, signal);
      else
        await this.manager.changes.wait(
          signal,
          Math.min(...due.map((task) => this.#tryOf(task).dueAt)) - performance.now(),
        );
    }
  }

  #tryOf(task: Task) {
    const known = this.#tries.get(task);
    if (known?.statusAt === task.row.statusAt) return known;
    const first = { statusAt: task.row.statusAt, dueAt: task.startedAt + FIRST_REPORT_MS, failures: 0 };
    this.#tries.set(task, first);
    return first;
  }

  async #attempt(task: Task, signal: AbortSignal): Promise<void> {
    const { env } = this.manager;
    const attempt = this.#tryOf(task);
    const told = { ...task.row };
    const finalAt = told.status === "stopped" ? 0 : task.startedAt + FINAL_REPORT_MS;
    const early = performance.now() < finalAt;
    try {
      const accepted = await this.#tell(told, signal);
      if (!accepted) await putOnTimeline(env, task.row, told, signal);
      const now = this.manager.find(told.id)?.row;
      // The analyst started it again while the report was on its way.
      if (accepted && now?.status === "ongoing") await this.#tell(now, signal);
      if (task.row.statusAt !== told.statusAt) return;
      if (accepted && early) attempt.dueAt = finalAt;
      else env.store.tasks.update(task.row, { reportDue: false });
    } catch (error) {
      if (attempt.failures++ === 0 && !signal.aborted) {
        env.log.warn({ task: told.id }, `cannot report the status ${told.status} yet: ${messageOf(error)}`);
      }
      const maxMs = attempt.failures < 20 ? 15_000 : 300_000;
      attempt.dueAt = performance.now() + backoff(attempt.failures, { firstMs: 1000, maxMs });
    }
  }

  /** False where Gulp lets only an administrator or the task's creator set the status. */
  async #tell({ id, status, error }: TaskRow, signal: AbortSignal): Promise<boolean> {
    try {
      await setTaskStatus(this.gulp, id, { status, error: error ?? "" }, signal);
    } catch (refusal) {
      const failure = failureOf(refusal);
      if (failure === "forbidden") return false;
      // A deleted task needs no status.
      if (failure !== "not-found" && failure !== "no-operation") throw refusal;
    }
    return true;
  }
}

/** The outcome as an event, in a source of its own so that the task's source holds nothing but its logs. */
async function putOnTimeline(env: Environment, task: TaskRow, told: TaskRow, signal: AbortSignal): Promise<void> {
  const { id, status, error, statusAt, events, pluginParams } = told;
  const params = JSON.stringify(pluginParams.custom_parameters ?? {});
  const event = noticeEvent({
    source: BRIDGE,
    time: nanosFromMillis(statusAt),
    action: `task_${status}`,
    message: `task ${id} with parameters ${params} ${status === "done" ? "is done" : status}${error ? `: ${error}` : ""}`,
    fields: { "event.outcome": error ? "failure" : "success", "error.message": error ?? undefined, "event.id": id },
  });
  const documents = pack([encoderFor(env, task.operationId).encode(event)]);
  const destination = await openDestination(env, task, PRIMARY);
  const outcome = await destination.send({ ...documents, id: `${id}-${events}`, novel: false, suspect: false }, signal);
  if (outcome.kind === "retry") throw new Error(outcome.reason);
}

import { failureOf } from "../gulp/errors.ts";
import { writeRoster } from "../store/roster.ts";
import { PRIMARY } from "../store/spool.ts";
import type { NewTask, TaskRow } from "../store/tasks.ts";
import { ConflictError, messageOf } from "../system/errors.ts";
import { Bell } from "../system/wait.ts";
import { type Environment, openMirror } from "./environment.ts";
import { mirrorKey } from "./health.ts";
import { parsePluginParams } from "./params.ts";
import { openReader } from "./reader.ts";
import { Shares } from "./shares.ts";
import { Task } from "./task.ts";

/** Gulp waits 30 s for the answer to a start or a stop. */
const CHECK_MS = 8000;
const STOP_FLUSH_MS = 15_000;

export type Definition = Pick<TaskRow, "id" | "bridgeId" | "operationId" | "pluginParams">;

export const isSameWork = (one: Definition, other: Definition): boolean =>
  one.operationId === other.operationId && Bun.deepEquals(one.pluginParams, other.pluginParams);

/** All of a bridge's tasks. Starts and stops of one id take turns. */
export class TaskManager {
  /** Rings when a task's status has changed. */
  readonly changes = new Bell();
  readonly #tasks = new Set<Task>();
  readonly #turns = new Map<string, Promise<unknown>>();
  readonly #shares: Shares;
  #closing = false;

  constructor(readonly env: Environment) {
    this.#shares = new Shares(env.store, env.config.spool_max_bytes, () => this.all.map((task) => task.spool));
    for (const row of env.store.tasks.all()) this.#load(row);
  }

  get all(): Task[] {
    return [...this.#tasks];
  }

  find(id: string): Task | undefined {
    return this.all.find((task) => task.row.id === id);
  }

  /** Adds a task without starting it. */
  add(row: NewTask): Task {
    return this.#load(this.env.store.tasks.create(row));
  }

  /** Goes on with a stored task: reading if it is `ongoing`, and delivering what it has spooled. */
  resume(task: Task): Promise<void> {
    return this.#inTurn(task.row.id, async () => {
      if (task.row.status === "ongoing") await task.run(() => openReader(this.env, task.row));
      else if (!task.spool.isEmpty) await task.run();
      this.#changed();
    });
  }

  /** Starts a task, or continues one that has ended early. Throws the reason if it cannot work. */
  start(definition: Definition, { checkOperation = true } = {}): Promise<"started" | "running"> {
    return this.#inTurn(definition.id, async () => {
      const { store, log } = this.env;
      const { params } = parsePluginParams(definition.pluginParams);
      for (const mirror of params.mirrors) await openMirror(this.env, mirror);
      let task = this.#existing(definition);
      const stamp = checkOperation ? await this.#stampOf(definition.operationId) : null;
      const replaced = stamp !== null && (task?.row.operationStamp ?? stamp) !== stamp;
      if (task?.row.status === "ongoing" && !replaced) {
        store.tasks.update(task.row, { id: definition.id, bridgeId: definition.bridgeId });
        task.startedAt = performance.now();
        this.#changed();
        return "running";
      }

      if (replaced) await task?.stopReading();
      const over = !task || replaced || task.row.status === "done" || !isSameWork(task.row, definition);
      const past = task && !over ? task.row : { startedAt: Date.now(), recovered: false, position: null };
      const { startedAt, recovered } = past;
      const reader = await openReader(this.env, { ...definition, startedAt, recovered });
      await task?.close();
      if (task && over) task = this.#clear(task);
      const row = {
        ...definition,
        startedAt,
        recovered,
        position: past.position ?? reader.start,
        operationStamp: stamp ?? (over ? null : task?.row.operationStamp),
        status: "ongoing" as const,
        error: null,
        reportDue: false,
      };
      if (task) store.tasks.update(task.row, row);
      else task = this.add(row);
      for (const mirror of params.mirrors) task.spool.addDestination(mirrorKey(mirror));
      await task.run(async () => reader);
      task.startedAt = performance.now();
      log.info({ task: definition.id }, `task started: ${params.source} into ${definition.operationId || "the relay"}`);
      this.#changed();
      return "started";
    });
  }

  /** Ends the reading and waits a while for the delivery, which goes on by itself if Gulp is slow. */
  stop(id: string): Promise<void> {
    return this.#inTurn(id, async () => {
      const task = this.find(id);
      await task?.stopReading();
      if (task?.row.status !== "ongoing") return;
      task.end("stopped");
      task.isFlushing = true;
      await task.flush(AbortSignal.timeout(STOP_FLUSH_MS), [PRIMARY]);
      task.isFlushing = false;
      this.changes.ring();
    });
  }

  /** Flushes until `deadline`, and leaves each status as it is, so that the next run resumes. */
  async close(deadline: AbortSignal): Promise<void> {
    this.#closing = true;
    const finish = async (task: Task) => {
      await task.stopReading();
      await task.flush(deadline);
      await task.rest(deadline);
      await task.close();
    };
    await Promise.all(this.all.map(finish));
  }

  #load(row: TaskRow): Task {
    const task = new Task(row, { env: this.env, shares: this.#shares, onChange: () => this.#changed() });
    this.#tasks.add(task);
    return task;
  }

  #inTurn<Result>(id: string, work: () => Promise<Result>): Promise<Result> {
    const result = (this.#turns.get(id) ?? Promise.resolve()).then(() => {
      if (this.#closing) throw new Error("the bridge is shutting down; try again");
      return work();
    });
    const turn = result
      .catch(() => {})
      .finally(() => {
        if (this.#turns.get(id) === turn) this.#turns.delete(id);
      });
    this.#turns.set(id, turn);
    return result;
  }

  /** The task with this id, or the same work under this bridge's former name, which the new id takes over. */
  #existing(definition: Definition): Task | undefined {
    const { id, bridgeId } = definition;
    const task = this.find(id);
    if (!task) {
      const isFormer = ({ row }: Task) => bridgeId !== null && row.bridgeId !== null && row.bridgeId !== bridgeId;
      return this.all.find((other) => isFormer(other) && isSameWork(other.row, definition));
    }
    if ((task.row.bridgeId === null) !== (bridgeId === null)) {
      throw new ConflictError(`task ${id} exists, and only one of the config and Gulp can be in charge of it`);
    }
    if (isSameWork(task.row, definition)) return task;
    if (task.row.status === "ongoing") {
      throw new ConflictError(`task ${id} is running with another operation or other parameters; stop it first`);
    }
    if (task.spool.pending(PRIMARY) > 0) {
      throw new ConflictError(`task ${id} still has events to deliver under its earlier operation and parameters`);
    }
    return task;
  }

  /** Null where Gulp cannot be asked: the spool then holds the events, and the delivery asks later. */
  async #stampOf(operationId: string): Promise<number | null> {
    try {
      const operation = await this.env.upstream?.gulp.operation(operationId, AbortSignal.timeout(CHECK_MS));
      return operation?.time_created ?? null;
    } catch (error) {
      if (failureOf(error) === "unavailable" || failureOf(error) === "stale-token") return null;
      throw error;
    }
  }

  /** Readies a task to start over. Its books start anew too, unless they still hold something. */
  #clear(task: Task): Task | undefined {
    const { spool } = task;
    if (!spool.isEmpty || spool.books(PRIMARY).dead > 0) {
      spool.forgetReceipts();
      return task;
    }
    this.env.store.tasks.delete(task.row);
    this.#tasks.delete(task);
    return undefined;
  }

  #changed(): void {
    const { store, log } = this.env;
    const unsettled = ({ row, spool }: Task) => row.status === "ongoing" || spool.pending(PRIMARY) > 0;
    try {
      writeRoster(
        store.folder,
        this.all.map((task) => ({ ...task.row, unsettled: unsettled(task) })),
      );
    } catch (error) {
      log.warn(`cannot write the list of tasks: ${messageOf(error)}`);
    }
    this.changes.ring();
  }
}

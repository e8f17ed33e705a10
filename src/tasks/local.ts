import type { Config } from "../config/schema.ts";
import { InputError, messageOf } from "../system/errors.ts";
import { sha256 } from "../system/secrets.ts";
import { backoff, sleep } from "../system/wait.ts";
import { type Definition, isSameWork, type TaskManager } from "./manager.ts";
import { parseParams } from "./params.ts";

/** A task that Gulp's manager does not know. Its id does not depend on the order of the parameters. */
export function localDefinition({ id, operation = "", params }: Config["tasks"][number]): Definition {
  const sorted = Object.entries(params).sort(([one], [other]) => (one < other ? -1 : 1));
  return {
    id: id ?? `local-${sha256(JSON.stringify([operation, sorted])).slice(0, 12)}`,
    bridgeId: null,
    operationId: operation,
    pluginParams: { custom_parameters: params },
  };
}

/** Throws an InputError that names the entry at fault. */
export function configuredTasks({ path, tasks }: Config): Definition[] {
  const definitions = tasks.map(localDefinition);
  for (const [index, task] of tasks.entries()) {
    try {
      parseParams(task.params);
      const twin = definitions.findIndex(({ id }) => id === definitions[index]?.id);
      if (twin < index) throw new Error(`it repeats "tasks.${twin}"; remove it, or give it an id of its own`);
    } catch (error) {
      throw new InputError(`${path}: "tasks.${index}": ${messageOf(error)}`);
    }
  }
  return definitions;
}

/** Keeps the config's tasks running. No analyst is there to start a failed one again, so this does. */
export class LocalTasks {
  readonly #problems = new Map<string, string>();

  constructor(
    private readonly manager: TaskManager,
    private readonly definitions: Definition[],
  ) {}

  get problems(): string[] {
    return [...this.#problems.values()];
  }

  /** Call it before the tasks resume: those that have left the config only deliver what they had read. */
  retire(): void {
    for (const task of this.manager.all) {
      const { row } = task;
      const wanted = this.definitions.some((definition) => definition.id === row.id && isSameWork(definition, row));
      if (row.bridgeId === null && row.status === "ongoing" && !wanted) task.end("stopped");
    }
  }

  /** Tries each once. It does not ask Gulp first, so that events are spooled while an operation or a grant is missing. */
  async start(): Promise<void> {
    await Promise.all(this.definitions.map((definition) => this.#try(definition, false)));
  }

  async run(signal: AbortSignal): Promise<void> {
    await Promise.all(this.definitions.map((definition) => this.#keep(definition, signal)));
  }

  async #keep(definition: Definition, signal: AbortSignal): Promise<void> {
    const { manager } = this;
    for (let failures = 1; await manager.changes.until(() => this.#isDown(definition), signal); failures++) {
      const error = manager.find(definition.id)?.row.error;
      if (error && !this.#problems.has(definition.id))
        this.#problems.set(definition.id, `task ${definition.id}: ${error}`);
      await sleep(backoff(failures, { firstMs: 2000, maxMs: 120_000 }), signal);
      if (signal.aborted) return;
      await this.#try(definition, true);
    }
  }

  #isDown(definition: Definition): boolean {
    const row = this.manager.find(definition.id)?.row;
    return !row || !isSameWork(row, definition) || row.status === "failed" || row.status === "stopped";
  }

  async #try(definition: Definition, checkOperation: boolean): Promise<void> {
    try {
      if (this.#isDown(definition)) await this.manager.start(definition, { checkOperation });
      this.#problems.delete(definition.id);
    } catch (error) {
      const problem = `task ${definition.id}: ${messageOf(error)}`;
      if (this.#problems.get(definition.id) !== problem) this.manager.env.log.error(`${problem}; trying again`);
      this.#problems.set(definition.id, problem);
    }
  }
}

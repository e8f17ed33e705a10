import type { Config } from "../config/schema.ts";
import type { Destination } from "../destinations/destination.ts";
import { createGulpDestination } from "../destinations/gulp/destination.ts";
import type { Requests } from "../destinations/gulp/requests.ts";
import { createEncoder, type Encoder } from "../events/encoder.ts";
import type { Gulp } from "../gulp/client.ts";
import type { Intake } from "../sources/intake/server.ts";
import { PRIMARY } from "../store/spool.ts";
import type { Store } from "../store/store.ts";
import type { TaskRow } from "../store/tasks.ts";
import { InputError, messageOf } from "../system/errors.ts";
import type { Log } from "../system/log.ts";
import { mirrorName } from "./health.ts";
import { nameBudget } from "./name-budget.ts";
import { parseAnalystParams } from "./params.ts";

/** What all of a bridge's tasks share. */
export interface Environment {
  config: Config;
  store: Store;
  log: Log;
  /** Undefined on a host that sends to a relay. */
  upstream: { gulp: Gulp; requests: Requests } | undefined;
  intake?: Intake;
  /** Undefined on the command line, where the user's own rights decide. */
  allowPaths: readonly string[] | undefined;
  /** Told when the database turns out to be damaged. Only a new start can mend that. */
  onDamage(error: unknown): void;
}

export function encoderFor({ config, store }: Environment, operationId: string): Encoder {
  const { fieldNames } = store;
  const budget = nameBudget(fieldNames.of(operationId), (name) => fieldNames.add(operationId, name));
  return createEncoder({ context: config.gulp_context_id, budget });
}

export async function openMirror({ config, log }: Environment, name: string): Promise<Destination> {
  const connection = Object.hasOwn(config.connections, name) ? config.connections[name] : undefined;
  if (!connection) {
    const known = Object.keys(config.connections).join(", ") || "none";
    throw new InputError(
      `mirror ${JSON.stringify(name)} is not among the connections in this host's config (${known})`,
    );
  }
  return (await import("../destinations/services/mirror.ts")).createMirror({ name, connection, log });
}

/** Adopts the operation that is first seen, and knows it from a later one of the same name. */
export function isOwnOperation({ store }: Environment, task: TaskRow, stamp: number): boolean {
  if (task.operationStamp === null) store.tasks.update(task, { operationStamp: stamp });
  return task.operationStamp === stamp;
}

/** A mirror that has left the config holds its events, and says why, without stopping the task. */
export async function openDestination(env: Environment, task: TaskRow, name: string): Promise<Destination> {
  const { config, log, upstream } = env;
  if (name !== PRIMARY) {
    return openMirror(env, mirrorName(name)).catch((error) => ({
      limits: { events: 1, bytes: 1, window: 1 },
      send: async () => ({ kind: "retry", reason: messageOf(error) }),
    }));
  }
  if (!upstream) return (await import("../destinations/relay/destination.ts")).createRelayDestination({ config, log });
  return createGulpDestination({
    ...upstream,
    operationId: task.operationId,
    analyst: parseAnalystParams(task.pluginParams),
    maxBatchSize: config.max_batch_size,
    isOwnOperation: (stamp) => isOwnOperation(env, task, stamp),
  });
}

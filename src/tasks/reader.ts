import type { Encoder } from "../events/encoder.ts";
import type { Position, Source, SourceContext } from "../sources/source.ts";
import type { TaskRow } from "../store/tasks.ts";
import { type Environment, encoderFor } from "./environment.ts";
import { openSource } from "./open-source.ts";
import { parseParams } from "./params.ts";

type SpoolView = Pick<SourceContext, "hasReceipt" | "isFull">;

/** A source that has shown that it can work. That comes first, so that a refused task leaves no trace. */
export interface Reader {
  source: Source;
  encoder: Encoder;
  /** Where a task without a position begins. */
  start: Position;
  attach(spool: SpoolView): void;
}

export async function openReader(
  env: Environment,
  task: Pick<TaskRow, "id" | "operationId" | "pluginParams" | "startedAt" | "recovered">,
): Promise<Reader> {
  const params = parseParams(task.pluginParams.custom_parameters ?? {});
  if (task.recovered && "since" in params && params.since.trim().toLowerCase() === "now") {
    params.since = new Date(task.startedAt).toISOString();
  }
  const encoder = encoderFor(env, task.operationId);
  let spool: SpoolView | undefined;
  const context: SourceContext = {
    encoder,
    log: env.log.child({ task: task.id }),
    startedAt: task.startedAt,
    allowPaths: env.allowPaths,
    connections: env.config.connections,
    hasReceipt: (key) => spool?.hasReceipt(key) ?? false,
    isFull: () => spool?.isFull() ?? false,
  };
  const source = await openSource(params, context, env.intake);
  return {
    source,
    encoder,
    start: await source.begin(),
    attach(view) {
      spool = view;
    },
  };
}

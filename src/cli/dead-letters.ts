import { askRetry } from "../control/admin.ts";
import { isoFromNanos } from "../events/event.ts";
import { readDeadLetters } from "../store/dead-letters.ts";
import { printable } from "../system/text.ts";
import { TaskManager } from "../tasks/manager.ts";
import { type RetryResult, retryDeadLetters } from "../tasks/retry-dead-letters.ts";
import { type ConfigFlags, configure, interruption } from "./context.ts";
import { closeEnvironment, openEnvironment } from "./environment.ts";
import { jsonLine, print, table } from "./output.ts";
import { withStoredState } from "./stored-state.ts";

type Flags = ConfigFlags & { task?: string };

export async function list(flags: Flags & { json?: boolean }): Promise<number> {
  const rows = await withStoredState(configure(flags).config.state_dir, (db) =>
    Array.from(readDeadLetters(db, flags.task), ({ id, task, destination, reason, document }) => {
      const { "@timestamp": nanos, message = "" } = JSON.parse(document);
      return { id, task, destination, time: nanos ? isoFromNanos(nanos) : "", reason, message: message.slice(0, 80) };
    }),
  );
  if (flags.json) await print(jsonLine(JSON.stringify(rows ?? [])));
  else if (!rows?.length) await print("no dead letters\n");
  else await print(table([["ID", "TASK", "DESTINATION", "TIME", "REASON", "MESSAGE"], ...rows.map(Object.values)]));
  return 0;
}

export async function exportAll(flags: Flags): Promise<number> {
  await withStoredState(configure(flags).config.state_dir, async (db) => {
    for (const { document, at, ...letter } of readDeadLetters(db, flags.task)) {
      const facts = JSON.stringify({ ...letter, at: new Date(at).toISOString() });
      await print(jsonLine(`${facts.slice(0, -1)},"document":${document}}`));
    }
  });
  return 0;
}

export async function retry(flags: Flags): Promise<number> {
  const { config, log } = configure(flags);
  const alone = async (): Promise<RetryResult> => {
    const env = openEnvironment({ config, log, allowPaths: [], onDamage: () => {} });
    return retryDeadLetters(new TaskManager(env), flags.task, interruption()).finally(() => closeEnvironment(env));
  };
  const none = await withStoredState(config.state_dir, (db) => readDeadLetters(db, flags.task).next().done);
  const { delivered, remaining, reason }: RetryResult =
    none === false
      ? ((await askRetry(config.state_dir, flags.task)) ?? (await alone()))
      : { delivered: 0, remaining: 0 };
  await print(`${delivered} delivered, ${remaining} still dead${reason ? `: ${printable(reason)}` : ""}\n`);
  return remaining > 0 ? 1 : 0;
}

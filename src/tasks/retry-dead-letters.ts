import type { Destination } from "../destinations/destination.ts";
import { pack } from "../events/documents.ts";
import { readDeadLetters, removeDeadLetter } from "../store/dead-letters.ts";
import { openDestination } from "./environment.ts";
import type { TaskManager } from "./manager.ts";

export interface RetryResult {
  delivered: number;
  remaining: number;
  /** Why the last of the remaining ones is still dead. */
  reason?: string;
}

/** Sends each dead letter once more, as it is and then in its plainer form. It stops at a destination that is down. */
export async function retryDeadLetters(
  manager: TaskManager,
  taskId: string | undefined,
  signal: AbortSignal,
): Promise<RetryResult> {
  const { env } = manager;
  const result: RetryResult = { delivered: 0, remaining: 0 };
  const destinations = new Map<string, Destination | "down">();
  for (const letter of readDeadLetters(env.store.db, taskId)) {
    result.remaining++;
    const task = manager.find(letter.task);
    const key = `${letter.task} ${letter.destination}`;
    const destination = task && (destinations.get(key) ?? (await openDestination(env, task.row, letter.destination)));
    if (!destination || destination === "down" || signal.aborted) continue;
    destinations.set(key, destination);
    // What is left of a damaged batch is no document.
    if (!letter.document.startsWith('{"bridge.context"')) continue;

    // A new id, since a receiver that knows repeats would give its old answer.
    const send = (document: string) =>
      destination.send({ ...pack([document]), id: crypto.randomUUID(), novel: false, suspect: true }, signal);
    let outcome = await send(letter.document);
    if (outcome.kind === "refused" && destination.reduce) outcome = await send(destination.reduce(letter.document));
    if (outcome.kind === "retry" || outcome.kind === "gone") destinations.set(key, "down");
    if (outcome.kind !== "stored") result.reason = outcome.reason;
    else if (outcome.refused?.length || outcome.skipped) result.reason = outcome.refused?.[0]?.reason ?? "too old";
    else {
      task.spool.revive(letter.destination, () => removeDeadLetter(env.store.db, letter.id));
      result.delivered++;
      result.remaining--;
    }
  }
  return result;
}

import { and, desc, eq, gt, lte } from "drizzle-orm";
import type { Db } from "./database.ts";
import { deadLetters, tasks } from "./schema.ts";

/** A mirror's dead letters are in Gulp all the same, so only its latest are kept. All are counted. */
const KEPT_PER_MIRROR = 10_000;
const PAGE = 100;

export interface Refusal {
  document: string;
  reason: string;
}

export function addDeadLetters(
  db: Db,
  { task, destination }: { task: number; destination: string },
  refusals: readonly Refusal[],
  keepAll: boolean,
): void {
  for (const refusal of refusals) {
    db.insert(deadLetters)
      .values({ ...refusal, task, destination, at: Date.now() })
      .run();
  }
  if (keepAll || refusals.length === 0) return;
  const owned = and(eq(deadLetters.task, task), eq(deadLetters.destination, destination));
  const { id } = deadLetters;
  const surplus = db.select({ id }).from(deadLetters).where(owned).orderBy(desc(id)).limit(1).offset(KEPT_PER_MIRROR);
  db.delete(deadLetters)
    .where(and(owned, lte(id, surplus)))
    .run();
}

/** Oldest first, of one task or of all. Letters may be removed meanwhile. */
export function* readDeadLetters(db: Db, taskId?: string) {
  const { id, destination, at, reason, document } = deadLetters;
  for (let after = 0; ; ) {
    const page = db
      .select({ id, task: tasks.id, destination, at, reason, document })
      .from(deadLetters)
      .innerJoin(tasks, eq(tasks.key, deadLetters.task))
      .where(and(gt(id, after), taskId === undefined ? undefined : eq(tasks.id, taskId)))
      .orderBy(id)
      .limit(PAGE)
      .all();
    yield* page;
    const last = page.at(-1);
    if (!last) return;
    after = last.id;
  }
}

export function removeDeadLetter(db: Db, id: number): void {
  db.delete(deadLetters).where(eq(deadLetters.id, id)).run();
}

import { eq } from "drizzle-orm";
import type { Db } from "./database.ts";
import { tasks } from "./schema.ts";

export type TaskRow = typeof tasks.$inferSelect;
export type NewTask = Omit<typeof tasks.$inferInsert, "key" | "epoch" | "statusAt">;

export const newTaskRow = (task: NewTask) => ({ ...task, epoch: crypto.randomUUID(), statusAt: Date.now() });

export class TaskTable {
  constructor(private readonly db: Db) {}

  all(): TaskRow[] {
    return this.db.select().from(tasks).orderBy(tasks.key).all();
  }

  create(task: NewTask): TaskRow {
    return this.db.insert(tasks).values(newTaskRow(task)).returning().get();
  }

  /** Changes the row on disk and then in memory, where all who hold it see that. */
  update(row: TaskRow, changes: Partial<TaskRow>): void {
    this.db.update(tasks).set(changes).where(eq(tasks.key, row.key)).run();
    Object.assign(row, changes);
  }

  /** With its spool, books and dead letters. */
  delete(row: TaskRow): void {
    this.db.delete(tasks).where(eq(tasks.key, row.key)).run();
  }
}

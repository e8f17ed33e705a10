import { eq } from "drizzle-orm";
import { type Db, unsynced } from "./database.ts";
import { openRequests } from "./schema.ts";

/** The requests that may be `ongoing` in Gulp, kept so that the next run can close those of a crashed one. */
export class OpenRequests {
  constructor(private readonly db: Db) {}

  all() {
    return this.db.select().from(openRequests).all();
  }

  add(id: string): void {
    this.db.insert(openRequests).values({ id, sentAt: Date.now() }).run();
  }

  remove(id: string): void {
    unsynced(this.db, () => this.db.delete(openRequests).where(eq(openRequests.id, id)).run());
  }
}

import { type Db, openReadOnly } from "../store/database.ts";
import { databasePath } from "../store/store.ts";
import { messageOf } from "../system/errors.ts";

/** Reads the database without claiming it. Gives undefined where there is none yet. */
export async function withStoredState<Result>(
  folder: string,
  read: (db: Db) => Result | Promise<Result>,
): Promise<Result | undefined> {
  let db: Db | undefined;
  try {
    db = openReadOnly(databasePath(folder));
    return db && (await read(db));
  } catch (error) {
    throw new Error(`cannot read the state in ${folder}: ${messageOf(error)}; run as root or as the bridge's user`);
  } finally {
    db?.$client.close();
  }
}

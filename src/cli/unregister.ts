import { rmSync } from "node:fs";
import { join } from "node:path";
import type { Config } from "../config/schema.ts";
import { askStatus } from "../control/admin.ts";
import { isOwnAccount, retireAccount } from "../enroll/account.ts";
import { type AdminFlags, adminCredentials, asAdministrator } from "../enroll/administrator.ts";
import { ConfigFile, configToEdit, PASSWORD_FILE } from "../enroll/config-file.ts";
import { entryOf, findEntry, removeEntry, strangerAt } from "../enroll/entry.ts";
import { say } from "../enroll/prompt.ts";
import { hasService, systemctl } from "../enroll/service.ts";
import type { Gulp } from "../gulp/client.ts";
import { Spool } from "../store/spool.ts";
import { prepareSpoolQueries } from "../store/spool-queries.ts";
import { TaskTable } from "../store/tasks.ts";
import { describeTask } from "../tasks/health.ts";
import { withStoredState } from "./stored-state.ts";

/** The state's folder can hold other files: by default it is the config's. */
const STATE_FILES = ["agent.db", "agent.db-wal", "agent.db-shm", "agent.lock", "admin.sock", "tasks.json"];

const RETIRED = {
  deleted: "Deleted the account %s",
  locked: "Locked the account %s; deleting it would remove this host from the analyst's tree",
  absent: "The account %s was already gone",
};

async function undelivered(folder: string): Promise<number> {
  const counts = await withStoredState(folder, (db) => {
    const queries = prepareSpoolQueries(db);
    return new TaskTable(db).all().map((row) => describeTask(new Spool(db, queries, row)).counts);
  });
  return (counts ?? []).reduce((sum, { spooled, dead_letters }) => sum + spooled + dead_letters, 0);
}

/** Ends the bridge, which flushes as it stops. Gives the number of events that are still only on this host. */
async function stopBridge(config: Config, force: boolean): Promise<number> {
  const managed = await hasService(config.path);
  const wasRunning = (await askStatus(config.state_dir).catch(() => true)) !== undefined;
  if (wasRunning && !managed) throw new Error("the bridge is running; stop it first");
  if (managed) await systemctl("stop");
  const left = await undelivered(config.state_dir);
  if (left > 0 && !force) {
    if (wasRunning) await systemctl("restart");
    throw new Error(
      `${left} events are not in Gulp yet; let the bridge deliver them (see gulp-bridge status, and dead-letters), or add --force`,
    );
  }
  if (managed) await systemctl("disable").then(() => say("Stopped and disabled gulp-bridge.service"));
  return left;
}

async function leaveGulp(admin: Gulp, config: Config, account: string): Promise<void> {
  const entry = entryOf(config);
  if (entry && (await findEntry(admin, entry)) && !(await strangerAt(admin, entry, account))) {
    await removeEntry(admin, entry);
    say(`Removed ${entry.name} at ${entry.url} from the Bridge Manager, with its tasks`);
  }
  if (isOwnAccount(account)) say(RETIRED[await retireAccount(admin, account)].replace("%s", account));
  else say(`Left the account ${account} as it is, since enroll did not make it on this machine`);
}

export async function unregister(flags: AdminFlags & { config?: string; force?: boolean }): Promise<number> {
  const file = new ConfigFile(configToEdit(flags.config));
  if (!file.values.user_id) {
    say(`This host is not enrolled: there is no account in ${file.path}`);
    return 0;
  }
  const config = file.load({ withAccount: false });
  const left = await asAdministrator(config, await adminCredentials(flags), async (admin) => {
    const count = await stopBridge(config, flags.force ?? false);
    await leaveGulp(admin, config, `${file.values.user_id}`);
    return count;
  });

  for (const name of ["session.json", ...(left > 0 ? [] : STATE_FILES)])
    rmSync(join(config.state_dir, name), { force: true });
  if (left > 0) say(`Kept ${config.state_dir}, with ${left} events; enroll again to deliver them`);
  if (file.values.password_file === PASSWORD_FILE) rmSync(file.beside(PASSWORD_FILE), { force: true });
  for (const key of ["user_id", "password", "password_file"]) file.set([key], undefined);
  file.save();
  say(`Removed the account from ${file.path}; the other settings stay for the next enroll`);
  return 0;
}

import type { Config } from "../config/schema.ts";
import { createRelayDestination } from "../destinations/relay/destination.ts";
import { type Entry, wayBackMend } from "../enroll/entry.ts";
import { askBridgeStatus, findGranted, findUser, listOperations } from "../gulp/accounts.ts";
import type { Gulp } from "../gulp/client.ts";
import { failureOf } from "../gulp/errors.ts";
import { createLog } from "../system/log.ts";
import type { Health } from "../tasks/health.ts";
import { type Finding, failed, failedWith, ok, warning, worstOf } from "./check.ts";

const ENROLL = "run: gulp-bridge enroll";

export async function checkLogin(gulp: Gulp): Promise<Finding> {
  const user = await findUser(gulp);
  if (!user) return failed("Gulp does not know the account", ENROLL);
  if (!user.permission.includes("admin")) return ok(`logged in as ${user.id}`);
  return warning(`${user.id} is an administrator, so whoever takes this host takes all of Gulp`, ENROLL);
}

/** Only an account that may ingest may list bridges. The right can be its own or a group's. */
async function mayIngest(gulp: Gulp): Promise<boolean> {
  try {
    await findGranted(gulp, { obj_type: "bridges", obj_id: "none" });
    return true;
  } catch (error) {
    if (failureOf(error) === "forbidden") return false;
    throw error;
  }
}

/** The operations that tasks need; where there is no task, any that one could be started in. */
export async function checkGrants(gulp: Gulp, config: Config, health: Health | undefined): Promise<Finding> {
  if (!(await mayIngest(gulp))) return failed("the account lacks the ingest permission", ENROLL);
  const busy = health?.tasks.filter(({ status, counts }) => status === "ongoing" || counts.spooled > 0) ?? [];
  const needed = [
    ...new Set([...config.tasks.map((task) => task.operation ?? ""), ...busy.map((task) => task.operation_id)]),
  ];
  const usable = needed.length > 0 ? needed : (await listOperations(gulp)).map(({ id }) => id);
  if (usable.length === 0) return warning("the account has no grant on any operation", `${ENROLL} --operation ID`);
  const refusals = await Promise.all(
    needed.map((id) =>
      gulp.operation(id).then(
        () => [],
        (error) => [failedWith(error, "create the operation, or end the task that names it")],
      ),
    ),
  );
  return worstOf([ok(`may write to ${usable.join(", ")}`), ...refusals.flat()]);
}

export async function checkRegistration(gulp: Gulp, { id, name, url }: Entry): Promise<Finding> {
  const found = await findGranted(gulp, { obj_type: "bridges", obj_id: id });
  if (!found) return failed(`Gulp shows this account no bridge ${name} at ${url}`, `start the bridge, or ${ENROLL}`);
  const users = (found.granted_user_ids ?? []).filter((user) => user !== found.user_id);
  const others = [...(found.granted_user_group_ids ?? []), ...users];
  if (others.length > 0) return ok(`${name} at ${url}, usable by ${others.join(", ")}`);
  return warning(`only administrators can use ${name} at ${url}`, `${ENROLL} --analysts GROUP`);
}

export async function checkWayBack(gulp: Gulp, entry: Entry): Promise<Finding> {
  if ((await askBridgeStatus(gulp, entry.id)) !== "offline") return ok(`Gulp reaches ${entry.url}`);
  return failed(`Gulp cannot reach this host at ${entry.url}`, wayBackMend(entry));
}

/** An empty batch stores nothing. The relay objects to it only after it has accepted the key. */
export async function checkRelay(config: Config): Promise<Finding> {
  const relay = createRelayDestination({ config, log: createLog("silent") });
  const chunk = { id: crypto.randomUUID(), bytes: Buffer.alloc(0), count: 0, novel: false, suspect: false };
  const outcome = await relay.send(chunk, AbortSignal.timeout(15_000));
  if (outcome.kind === "stored" || outcome.reason.endsWith("holds no events"))
    return ok("the relay accepts this host's key");
  return failed(outcome.reason, "check relay.url and relay.key, and run gulp-bridge doctor on the relay");
}

import { loadConfig } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import { askStatus } from "../control/admin.ts";
import { entryOf } from "../enroll/entry.ts";
import { hasService, SERVICE_LOG } from "../enroll/service.ts";
import { Gulp } from "../gulp/client.ts";
import { checkConnection } from "../services/index.ts";
import type { Health } from "../tasks/health.ts";
import { configuredTasks } from "../tasks/local.ts";
import { type Finding, failedWith, type Result, skipped } from "./check.ts";
import { checkConfig, checkJournal, checkService, checkState } from "./host.ts";
import { becomeStateOwner } from "./identity.ts";
import { checkNetwork, isThrough } from "./network.ts";
import { checkGrants, checkLogin, checkRegistration, checkRelay, checkWayBack } from "./upstream.ts";

/** A check that throws has failed, and the others still run. */
async function attempt(check: string, find: () => Finding | Promise<Finding>, mend = "try again"): Promise<Result> {
  try {
    return { check, ...(await find()) };
  } catch (error) {
    return { check, ...failedWith(error, mend) };
  }
}

/** Each of these needs the one before it, so a fault is reported once, where it lies. */
async function* examineGulp(config: Config, health: Health | undefined, connected: boolean): AsyncGenerator<Result> {
  const ask = async (check: string, obstacle: string | false, find: () => Promise<Finding>) =>
    attempt(
      check,
      obstacle ? () => skipped(obstacle) : find,
      "check that url_server is Gulp's API, and see Gulp's log",
    );
  let shared: Gulp | undefined;
  // A login of its own would end the running bridge's session.
  const gulp = () => (shared ??= Gulp.forHost(config));
  const login = await ask("login", !connected && "there is no connection", () => checkLogin(gulp()));
  yield login;
  const noSession = (!connected || login.status === "failed") && "there is no session";
  yield ask("grants", noSession, () => checkGrants(gulp(), config, health));
  const entry = entryOf(config);
  if (!entry) {
    for (const check of ["registration", "way back"]) yield { check, ...skipped("the control port is off") };
    return;
  }
  const registration = await ask("registration", noSession, () => checkRegistration(gulp(), entry));
  yield registration;
  const obstacle =
    (registration.status === "failed" && "it is not registered") || (!health && "the bridge is not running");
  yield ask("way back", noSession || obstacle, () => checkWayBack(gulp(), entry));
}

/** Refuses all that `run` refuses. */
function loadWhole(flag: string | undefined) {
  const loaded = loadConfig(flag);
  configuredTasks(loaded.config);
  for (const [name, connection] of Object.entries(loaded.config.connections)) checkConnection(name, connection);
  return loaded;
}

/** Every check, in the order in which an event passes. */
export async function* examine(configFlag: string | undefined): AsyncGenerator<Result> {
  let loaded: ReturnType<typeof loadWhole>;
  try {
    loaded = loadWhole(configFlag);
  } catch (error) {
    yield { check: "config", ...failedWith(error, "correct the config") };
    return;
  }
  const { config, warnings } = loaded;
  const managed = await hasService(config.path);
  becomeStateOwner(config);
  yield attempt("config", () => checkConfig(config, warnings));
  yield attempt("journal", () => checkJournal(config));
  yield attempt("state", () => checkState(config));
  let health: Health | undefined;
  const service = async () => {
    health = await askStatus(config.state_dir);
    return checkService(health, managed);
  };
  yield attempt("service", service, `restart it, and see: ${SERVICE_LOG}`);

  const contact = await checkNetwork(config);
  for (const check of ["dns", "connection", "tls"] as const) yield { check, ...contact[check] };
  if (!config.relay) yield* examineGulp(config, health, isThrough(contact));
  else yield attempt("relay", () => (isThrough(contact) ? checkRelay(config) : skipped("there is no connection")));
  yield { check: "clock", ...contact.clock };
}

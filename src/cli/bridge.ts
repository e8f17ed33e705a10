import type { Config } from "../config/schema.ts";
import { serveAdmin } from "../control/admin.ts";
import { serveApi } from "../control/api.ts";
import { metricsRoute, serveMetrics } from "../control/metrics-route.ts";
import { Registration } from "../control/registration.ts";
import { messageOf } from "../system/errors.ts";
import { shrinkWhenIdle } from "../system/idle.ts";
import type { Log } from "../system/log.ts";
import { Bell } from "../system/wait.ts";
import { describeBridge, type Health } from "../tasks/health.ts";
import { configuredTasks, LocalTasks } from "../tasks/local.ts";
import { TaskManager } from "../tasks/manager.ts";
import { probeIdleTasks } from "../tasks/probe.ts";
import { mendTakenOver, recoverFromRoster } from "../tasks/recovery.ts";
import { Reports } from "../tasks/reports.ts";
import { retryDeadLetters } from "../tasks/retry-dead-letters.ts";
import { closeEnvironment, FLUSH_MS, openEnvironment, warnOfClearText } from "./environment.ts";

const PROBE_MS = 3000;

export interface BridgeOptions {
  config: Config;
  log: Log;
  signal: AbortSignal;
  /** Called once it serves and its tasks have resumed. */
  onReady(health: () => Health): void;
}

/** Wires the daemon's parts together, and runs them until the abort or a fault that only a restart mends. */
export async function runBridge({ config, log, signal, onReady }: BridgeOptions): Promise<void> {
  const definitions = configuredTasks(config);
  if (Object.keys(config.connections).length > 0) await checkConnections(config);
  warnOfClearText(config, log);
  const fault = new AbortController();
  const running = AbortSignal.any([signal, fault.signal]);
  const onDamage = (error: unknown) =>
    fault.abort(new Error(`agent.db is damaged (${messageOf(error)}); the next start sets it aside`));
  const env = openEnvironment({ config, log, allowPaths: config.allow_paths, onDamage });
  const { control } = config;
  const gulp = env.upstream?.gulp;

  const manager = new TaskManager(env);
  const local = new LocalTasks(manager, definitions);
  const registration =
    gulp && control && new Registration(manager, gulp, { name: config.bridge_name, url: control.url });
  const health = () =>
    describeBridge(
      manager.all.map((task) => task.health()),
      [gulp?.session.problem, registration?.problem, ...local.problems],
    );
  const probedHealth = async () => {
    const patience = AbortSignal.timeout(PROBE_MS);
    await Promise.all([gulp && probeIdleTasks(manager, gulp, patience), registration?.probe(patience)]);
    return health();
  };

  const servers: Bun.Server<undefined>[] = [];
  const jobs: Promise<void>[] = [];
  try {
    if (config.intake) env.intake = await (await import("../sources/intake/server.ts")).startIntake({ config, log });
    recoverFromRoster(manager);
    mendTakenOver(manager);
    local.retire();
    const metrics = metricsRoute(config, log, health);
    if (config.metrics_port) servers.push(serveMetrics(config.metrics_host, config.metrics_port, metrics));
    if (control && registration) {
      const accepts = (token: string) => registration.accepts(token);
      servers.push(serveApi({ config, address: control, manager, log, accepts, health: probedHealth, metrics }));
    }
    await Promise.all(manager.all.map((task) => manager.resume(task)));
    await local.start();
    const retry = (task: string | undefined, until: AbortSignal) => retryDeadLetters(manager, task, until);
    servers.push(serveAdmin(config.state_dir, { status: probedHealth, retry }));

    const loops = [local, registration, env.upstream?.requests, gulp && new Reports(manager, gulp)];
    for (const loop of loops) if (loop) jobs.push(loop.run(running).catch((error) => fault.abort(error)));
    jobs.push(shrinkWhenIdle(log, running));
    log.info(control ? `listening on ${control.host} port ${control.port}` : "running without a control port");
    onReady(health);
    await new Bell().wait(running);
    fault.signal.throwIfAborted();
  } finally {
    fault.abort();
    await manager.close(AbortSignal.timeout(FLUSH_MS));
    await Promise.all([...jobs, env.intake?.close(), ...servers.map((server) => server.stop(true))]);
    await closeEnvironment(env);
  }
}

async function checkConnections({ connections }: Config): Promise<void> {
  const { checkConnection } = await import("../services/index.ts");
  for (const [name, connection] of Object.entries(connections)) checkConnection(name, connection);
}

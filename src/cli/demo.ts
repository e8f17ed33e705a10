import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { loadConfig } from "../config/load.ts";
import { chooseDemoSource } from "../demo/source.ts";
import type { Document } from "../demo/stand-in/search-index.ts";
import { StandIn } from "../demo/stand-in/server.ts";
import { bridgeIdOf, createTask } from "../gulp/bridges.ts";
import { Gulp } from "../gulp/client.ts";
import { createLog } from "../system/log.ts";
import { printable } from "../system/text.ts";
import { sleep } from "../system/wait.ts";
import type { Health, TaskHealth } from "../tasks/health.ts";
import { runBridge } from "./bridge.ts";
import { interruption } from "./context.ts";
import { print } from "./output.ts";

const REFRESH_MS = 250;
const EVENTS_PER_REFRESH = 20;

const NEXT_STEPS = `
To ship to a real Gulp, run "gulp-bridge enroll", or write a config.json and start again:
  { "url_server": "https://gulp.example.org:8080", "user_id": "host_web1", "password": "...",
    "bridge_url": "http://this-host.example.org", "bridge_port": 8000 }
`;

function freePort(): number {
  const listener = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } });
  const { port } = listener;
  listener.stop(true);
  return port;
}

function describe(document: Document): string {
  const action = document["event.action"] ? `[${document["event.action"]}] ` : "";
  const line = `${`${document["@timestamp"]}`.slice(0, 19)}  ${document["event.code"]}: ${action}${document.message}`;
  return `${printable(line.slice(0, 160))}\n`;
}

/** Prints the newest events and the counts until the task ends. */
async function show(standIn: StandIn, task: () => TaskHealth | undefined, signal: AbortSignal): Promise<void> {
  let arrived: Document[] = [];
  standIn.store = (document) => {
    if (document["bridge.source"] === "gulp-bridge") return;
    arrived = [...arrived.slice(1 - EVENTS_PER_REFRESH), document];
  };
  for (let shown = ""; !signal.aborted; await sleep(REFRESH_MS, signal)) {
    const { counts, status, last_error } = task() ?? {};
    const summary = counts ? `-- ${counts.read} read, ${counts.confirmed} confirmed, ${counts.spooled} spooled\n` : "";
    await print(arrived.splice(0).map(describe).join("") + (summary === shown ? "" : summary));
    shown = summary;
    if (status === "failed") throw new Error(`the task failed: ${last_error}`);
    if (status === "done") return;
  }
}

/** The real daemon and the real protocol, with a stand-in in Gulp's place and this code as the analyst. */
export async function demo(flags: { once?: boolean }): Promise<number> {
  const ended = new AbortController();
  const signal = AbortSignal.any([interruption(), ended.signal]);
  const folder = mkdtempSync(join(tmpdir(), "gulp-bridge-demo-"));
  const standIn = new StandIn();
  try {
    const { params, allowPaths, description } = await chooseDemoSource(folder, !flags.once);
    const account = { url_server: standIn.url, user_id: "admin", password: "admin" };
    const path = join(folder, "config.json");
    const address = { bridge_url: "http://127.0.0.1", bridge_port: freePort(), bridge_name: "demo" };
    writeFileSync(path, JSON.stringify({ ...account, ...address, allow_paths: allowPaths }));
    const { config } = loadConfig(path, {});
    const analyst = Gulp.forHost(config);
    await analyst.call({ method: "POST", route: "/operation_create", query: { name: "demo" } });
    await print(`Shipping ${description} to a built-in stand-in for Gulp. Nothing leaves this host.\n`);
    if (!flags.once) await print(`${NEXT_STEPS}\nCtrl-C ends the demo.\n\n`);

    const ready = Promise.withResolvers<() => Health>();
    const bridge = runBridge({ config, log: createLog("warn"), signal, onReady: ready.resolve });
    const analyse = async () => {
      const health = await ready.promise;
      while (health().status !== "ready" && !signal.aborted) await sleep(20);
      const query = { bridge_id: bridgeIdOf("demo", config.control?.url ?? ""), operation_id: "demo" };
      await Promise.all([
        show(standIn, () => health().tasks[0], signal),
        createTask(analyst, query, { custom_parameters: params }),
      ]);
    };
    await Promise.race([bridge, analyse()]).finally(() => {
      ended.abort();
      return bridge;
    });
    if (flags.once) await print(NEXT_STEPS);
    return 0;
  } finally {
    await standIn.stop();
    rmSync(folder, { recursive: true });
  }
}

import { binary } from "../support/binary.ts";
import { configFor, TestBridge } from "../support/bridge.ts";
import { freePort } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { cpuSecondsOf, timed, watchMemory } from "./measure.ts";

/** A bridge with the default batching, whose Gulp is the sink. */
export const hostOn = (sink, more = {}) =>
  new TestBridge(
    configFor(
      sink,
      { user_id: "bench", password: "bench-pass" },
      { flush_interval_ms: 1000, allow_paths: ["/"], ...more },
    ),
  );

export function checkDelivered(sink, count: number) {
  if (sink.documents !== count) throw new Error(`${sink.documents} documents were delivered, not ${count}`);
}

/** `ship`, from the start of the process to its end. */
export async function shipToSink(sink, params, count: number) {
  sink.documents = 0;
  const { configPath } = hostOn(sink);
  const run = await timed([
    binary(),
    "ship",
    "--config",
    configPath,
    "--operation",
    "bench",
    "--params",
    JSON.stringify(params),
  ]);
  checkDelivered(sink, count);
  return run;
}

/** Two clients post 1,000 lines at a time, until the sink has them all. */
export async function pushToSink(sink, lines: string[]) {
  sink.documents = 0;
  const intake = { port: freePort(), channels: { apps: { key: "bench-key-0123456789" } } };
  const tasks = [{ operation: "bench", params: { source: "intake", channel: "apps" } }];
  const bridge = await hostOn(sink, { intake, tasks }).start();
  const bodies = [];
  for (let at = 0; at < lines.length; at += 1000) bodies.push(Buffer.from(lines.slice(at, at + 1000).join("\n")));
  const headers = { authorization: `Bearer ${intake.channels.apps.key}`, "content-type": "application/x-ndjson" };
  const client = async () => {
    for (let body = bodies.shift(); body; body = bodies.shift()) {
      const response = await fetch(`http://127.0.0.1:${intake.port}/ingest`, { method: "POST", headers, body });
      if (!response.ok) throw new Error(`the intake answered ${response.status}: ${await response.text()}`);
      await response.arrayBuffer();
    }
  };
  const [start, peak] = [performance.now(), watchMemory(bridge.child.pid)];
  await Promise.all([client(), client()]);
  await waitFor(() => sink.documents >= lines.length);
  const result = { seconds: (sink.lastAt - start) / 1000, megabytes: peak() };
  await bridge.stop();
  checkDelivered(sink, lines.length);
  return { ...result, cpuSeconds: cpuSecondsOf(bridge.child) };
}

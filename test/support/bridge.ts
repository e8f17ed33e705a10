import { writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { binary, cleanEnvironment, runCli } from "./binary.ts";
import { afterTest, freePort, scratchFolder, uniqueName } from "./scratch.ts";
import { waitFor } from "./wait.ts";

/** The compiled daemon, with a config and state of its own. It is killed when the current test ends. */
export class TestBridge {
  readonly folder = scratchFolder();
  readonly configPath = join(this.folder, "config.json");
  /** All that it has logged, across restarts. */
  log = "";
  child: Bun.Subprocess | undefined;
  /** The bearer token that Gulp holds, once `registered` has resolved. */
  token = "";

  constructor(
    public config,
    public env = {},
  ) {
    this.configure({});
    afterTest(async () => {
      await this.kill();
      if (process.env.TEST_VERBOSE) console.error(this.log);
    });
  }

  get url() {
    return `${this.config.bridge_url}:${this.config.bridge_port}`;
  }

  /** Its id in Gulp. */
  get id() {
    return Bun.SHA1.hash(this.config.bridge_name + this.url, "hex");
  }

  /** Changes the config for the next start. */
  configure(changes) {
    this.config = { ...this.config, ...changes };
    writeFileSync(this.configPath, JSON.stringify(this.config));
  }

  /** Starts the process without waiting for it. */
  spawn(prefix = []) {
    const command = [...prefix, binary(), "run", "--config", this.configPath];
    const child = Bun.spawn(command, { cwd: this.folder, env: cleanEnvironment(this.env), stderr: "pipe" });
    this.child = child;
    void (async () => {
      for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) this.log += text;
    })();
    return child;
  }

  /** Resolves once it serves and has resumed its tasks. */
  async start(prefix = []) {
    const child = this.spawn(prefix);
    await waitFor(async () => child.exitCode !== null || (await this.health().catch(() => false)));
    if (child.exitCode !== null) throw new Error(`the bridge ended with status ${child.exitCode}:\n${this.log}`);
    return this;
  }

  /** Resolves once Gulp lists it and it accepts Gulp's token. */
  async registered(gulp) {
    await waitFor(async () => {
      this.token = (await gulp.findBridge(this.id)).bridge_token;
      return (await this.post("/health_check")).status === 200;
    });
    return this;
  }

  /** Sends SIGTERM, and gives the exit status. */
  stop() {
    return this.kill("SIGTERM");
  }

  async kill(signal = "SIGKILL") {
    this.child?.kill(signal);
    return await this.child?.exited;
  }

  /** Calls the control API as Gulp does. */
  async post(route, body = undefined, token = this.token) {
    const response = await fetch(this.url + route, {
      method: "POST",
      headers: { authorization: `Bearer ${token}` },
      body: typeof body === "string" ? body : JSON.stringify(body),
      keepalive: false,
    });
    return { status: response.status, headers: response.headers, body: await response.json() };
  }

  /** What `status --json` shows, without the cost of starting a process. */
  async health() {
    const unix = join(this.config.state_dir ?? this.folder, "admin.sock");
    return (await fetch("http://localhost/status", { unix, keepalive: false })).json();
  }

  /** One task's health: by id, or the only one. */
  async task(id = undefined) {
    return (await this.health()).tasks.find((task) => id === undefined || task.id === id);
  }

  /** Runs another command with its config. */
  cli(...args) {
    return runCli([...args, "--config", this.configPath], { env: this.env, cwd: this.folder });
  }
}

/** A config for `account` in `gulp` (or behind a proxy with a `url`), with a control port and a quick flush. */
export function configFor(gulp, account, more = {}) {
  const name = uniqueName("host");
  return {
    url_server: gulp.url,
    user_id: account.user_id,
    password: account.password,
    bridge_url: "http://127.0.0.1",
    bridge_port: freePort(),
    bridge_name: name,
    gulp_context_id: name,
    flush_interval_ms: 100,
    allow_paths: [tmpdir()],
    ...more,
  };
}

/** A new operation, an account with a grant on it, and a bridge that runs and is registered. */
export async function startBridge(gulp, { config = {}, env = {}, permission = "ingest", operation = undefined } = {}) {
  const id = operation ?? (await gulp.createOperation());
  const account = await gulp.createAccount({ operations: [id], permission });
  const bridge = await new TestBridge(configFor(gulp, account, config), env).start();
  if (bridge.config.bridge_url) await bridge.registered(gulp);
  return { bridge, account, operation: id };
}

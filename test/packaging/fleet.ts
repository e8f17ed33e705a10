import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "jsonc-parser";
import { runCli } from "../support/binary.ts";
import { TestBridge } from "../support/bridge.ts";
import { Account } from "../support/gulp.ts";
import { afterTest, freePort, scratchFolder, uniqueName } from "../support/scratch.ts";

/** An operation in a real Gulp, with a group of analysts who may use it and one such analyst. */
export async function createCase(gulp) {
  const [operation, analyst] = await Promise.all([gulp.createOperation(), gulp.createAccount({ permission: "read" })]);
  const [analysts, hosts] = [uniqueName("analysts"), uniqueName("hosts")];
  const { admin } = gulp;
  await admin.call("POST", "/user_group_create", { name: analysts }, { permission: ["read", "ingest"] });
  await admin.call("PATCH", "/user_group_add_user", { group_id: analysts, user_id: analyst.user_id });
  await admin.call("PATCH", "/object_add_granted_group", {
    obj_type: "operation",
    obj_id: operation,
    group_id: analysts,
  });
  for (const group_id of [analysts, hosts])
    afterTest(() => admin.request("DELETE", "/user_group_delete", { group_id }));
  return { operation, analyst, analysts, hosts, flags: ["--group", hosts, "--analysts", analysts] };
}

/** Presses "New Task" as `account`, and gives the task's id. */
export async function startTaskAs(account, bridge, operation_id, params = {}) {
  const query = { bridge_id: bridge.id, operation_id };
  return (await account.call("POST", "/create_start_ingestion", query, { custom_parameters: params })).bridge_task_id;
}

/** A host without the package: a folder for its config and state. */
export class Host {
  readonly folder = scratchFolder();
  readonly configPath = join(this.folder, "config.json");

  constructor(
    readonly gulp,
    readonly name = uniqueName("host"),
    readonly port = freePort(),
  ) {}

  get id() {
    return Bun.SHA1.hash(`${this.name}http://127.0.0.1:${this.port}`, "hex");
  }

  get config() {
    return parse(this.read("config.json"));
  }

  /** The account that enroll has made. Its login ends the bridge's session. */
  get account() {
    return new Account(this.gulp.url, this.config.user_id, this.read("password").trim());
  }

  read(name: string) {
    return readFileSync(join(this.folder, name), "utf8");
  }

  /** Runs a command with the administrator's token, and none of the suite's own variables. */
  cli(args: string[], { env = {}, ...more } = {}) {
    const admin = { GULP_URL: undefined, GULP_ADMIN_PASSWORD: undefined, GULP_ADMIN_TOKEN: this.gulp.admin.token };
    return runCli([...args, "--config", this.configPath], { env: { ...admin, ...env }, ...more });
  }

  tryEnroll({ operation, flags }, more = [], options = {}) {
    const address = more.includes("--outbound-only") ? [] : ["--port", `${this.port}`];
    const where = ["--url", this.gulp.url, "--name", this.name, "--operation", operation];
    return this.cli(["enroll", ...where, ...address, ...flags, ...more], options);
  }

  async enroll(theCase, more = [], options = {}) {
    const { status, stdout, stderr } = await this.tryEnroll(theCase, more, options);
    if (status !== 0) throw new Error(`enroll ended with status ${status}:\n${stdout}${stderr}`);
    return stdout;
  }

  /** Runs the daemon with the enrolled config and state. */
  start(more = {}) {
    const own = { password_file: join(this.folder, "password"), state_dir: this.folder, gulp_context_id: this.name };
    return new TestBridge({ ...this.config, flush_interval_ms: 100, ...own, ...more }).start();
  }

  /** `doctor`'s results by check. */
  async doctor() {
    const { status, stdout } = await this.cli(["doctor", "--json"]);
    return { exit: status, ...Object.fromEntries(JSON.parse(stdout).checks.map((result) => [result.check, result])) };
  }
}

import {
  bridgeIdOf,
  createTask,
  findBridge,
  grantBridge,
  listTasks,
  newBridgeToken,
  registerBridge,
  unregisterBridge,
} from "../gulp/bridges.ts";
import type { Gulp } from "../gulp/client.ts";
import { failureOf } from "../gulp/errors.ts";
import type { Registration as Stored } from "../store/store.ts";
import { messageOf } from "../system/errors.ts";
import { matchesHash, sha256 } from "../system/secrets.ts";
import { backoff, sleep } from "../system/wait.ts";
import type { TaskManager } from "../tasks/manager.ts";
import { FRESH_MS } from "../tasks/probe.ts";
import { recoverFromGulp } from "../tasks/recovery.ts";

/** A bridge without tasks makes no other call, and would never learn that Gulp was wiped. */
const IDLE_CHECK_MS = 600_000;

/** Keeps this bridge in Gulp's Bridge Manager, and knows the token that Gulp calls with. */
export class Registration {
  problem: string | undefined;
  readonly #id: string;
  #stored: Stored | undefined;
  /** The hash of a token that is on its way to Gulp, which may use it before it answers. */
  #offered: string | undefined;
  #check: Promise<void> | undefined;
  #checkedAt = -Infinity;

  constructor(
    private readonly manager: TaskManager,
    private readonly gulp: Gulp,
    private readonly self: { name: string; url: string },
  ) {
    this.#id = bridgeIdOf(self.name, self.url);
    this.#stored = manager.env.store.registration;
    if (!this.#stored) this.problem = "not registered in Gulp yet";
  }

  accepts(token: string): boolean {
    return [this.#stored?.tokenHash, this.#offered].some((hash) => hash !== undefined && matchesHash(token, hash));
  }

  /** Checks at the start and after each login, which a wiped Gulp forces, until the abort. */
  async run(signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted; ) {
      await this.#checkOnce(signal);
      failures = this.problem ? failures + 1 : 0;
      const { logins } = this.gulp.session;
      const seen = this.gulp.session.loginCount;
      if (failures > 0) await logins.wait(signal, backoff(failures, { firstMs: 500, maxMs: 15_000 }));
      while (failures === 0 && !signal.aborted) {
        await logins.wait(signal, IDLE_CHECK_MS * (1 + Math.random()));
        if (this.gulp.session.loginCount !== seen || !this.#isBusy()) break;
      }
      // A check that itself needs a login must not call for the next at once.
      await sleep(200, signal);
    }
  }

  /** Checks on request, where no task does. */
  async probe(signal: AbortSignal): Promise<void> {
    if (this.#check || this.#isBusy() || performance.now() - this.#checkedAt < FRESH_MS) return;
    await this.#checkOnce(signal);
  }

  #isBusy(): boolean {
    return this.manager.all.some((task) => task.isReading);
  }

  #checkOnce(signal: AbortSignal): Promise<void> {
    this.#check ??= this.#reconcile(signal)
      .then(() => undefined, messageOf)
      .then((problem) => {
        if (problem && problem !== this.problem && !signal.aborted)
          this.manager.env.log.warn(`${problem}; trying again`);
        this.problem = problem;
        this.#checkedAt = performance.now();
        this.#check = undefined;
      });
    return this.#check;
  }

  async #reconcile(signal: AbortSignal): Promise<void> {
    const { gulp, manager } = this;
    const stored = this.#stored;
    const listed = await findBridge(gulp, this.#id, signal);
    const tokenHash = listed ? sha256(listed.bridge_token) : await this.#register(signal);
    const earlier = stored?.bridgeId ?? manager.all.find((task) => task.row.bridgeId)?.row.bridgeId;
    const formerId = earlier && earlier !== this.#id ? earlier : (stored?.formerId ?? null);
    this.#save({ bridgeId: this.#id, tokenHash, formerId });
    if (listed) await recoverFromGulp(manager, await listTasks(gulp, this.#id, signal));
    if (formerId) await this.#leave(formerId, signal);
    this.#save({ bridgeId: this.#id, tokenHash, formerId: null });
    // Tasks that outlived their entry, in a wiped Gulp or under a former name, could not be stopped from Gulp.
    if (!listed || formerId) await this.#relist(signal);
  }

  /** Gives the hash of the token that Gulp holds. */
  async #register(signal: AbortSignal): Promise<string> {
    const bridge_token = newBridgeToken();
    this.#offered = sha256(bridge_token);
    try {
      await registerBridge(this.gulp, { ...this.self, bridge_token }, signal);
    } catch (error) {
      if (failureOf(error) !== "exists") throw error;
      this.#offered = undefined;
      // Another account registered it, which is no harm as long as its token is the one that is stored.
      if (this.#stored && (this.#stored.bridgeId ?? this.#id) === this.#id) return this.#stored.tokenHash;
      throw new Error(
        `another account has registered ${this.self.name} at ${this.self.url}; unregister it in Gulp, or change bridge_name`,
      );
    }
    this.manager.env.log.info(`registered in Gulp as ${this.self.name} at ${this.self.url}`);
    return this.#offered;
  }

  /** Replaces the entry under a former name or URL, keeping its grants. */
  async #leave(formerId: string, signal: AbortSignal): Promise<void> {
    const former = await findBridge(this.gulp, formerId, signal);
    if (!former) return;
    try {
      for (const group of former.granted_user_group_ids) await grantBridge(this.gulp, this.#id, group, signal);
      await unregisterBridge(this.gulp, formerId, signal);
    } catch (error) {
      if (failureOf(error) === "unavailable") throw error;
      this.manager.env.log.warn(`cannot replace this bridge's former entry in Gulp: ${messageOf(error)}`);
    }
  }

  /** Has Gulp start each running task anew. The manager knows it for the same, and keeps its position. */
  async #relist(signal: AbortSignal): Promise<void> {
    for (const { row } of this.manager.all) {
      if (row.status !== "ongoing" || row.bridgeId === null) continue;
      await createTask(
        this.gulp,
        { bridge_id: this.#id, operation_id: row.operationId },
        row.pluginParams,
        signal,
      ).catch((error) =>
        this.manager.env.log.warn({ task: row.id }, `cannot list the task in Gulp: ${messageOf(error)}`),
      );
    }
  }

  #save(registration: Stored): void {
    if (!Bun.deepEquals(registration, this.#stored)) this.manager.env.store.saveRegistration(registration);
    this.#stored = registration;
    this.#offered = undefined;
  }
}

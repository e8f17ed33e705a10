import { failureOf } from "../gulp/errors.ts";
import { backoff, sleep } from "../system/wait.ts";

const TRIES = 8;

const pause = (failures: number) => sleep(backoff(failures, { firstMs: 500 }));

/** Repeats a call while Gulp is overloaded, as it is when a fleet enrolls at once. */
export async function patiently<Result>(call: () => Promise<Result>): Promise<Result> {
  for (let tries = 1; ; tries++) {
    try {
      return await call();
    } catch (error) {
      if (failureOf(error) !== "unavailable" || tries === TRIES) throw error;
      await pause(tries);
    }
  }
}

/**
 * Writes until a read shows the result. A write's own reply proves little: when two hosts change one object, Gulp can
 * fail the one that was not needed any more, or lose one that it has acknowledged.
 */
export async function ensure(what: string, holds: () => Promise<boolean>, write: () => Promise<unknown>) {
  let failure: unknown;
  for (let tries = 0; !(await patiently(holds)); tries++) {
    if (tries === TRIES) throw failure ?? new Error(`Gulp accepts ${what}, but does not keep it; try again`);
    if (tries > 0) await pause(tries);
    failure = await write().then(
      () => undefined,
      (error) => {
        if (failureOf(error) !== "unavailable" && failureOf(error) !== "exists") throw error;
        return error;
      },
    );
  }
}

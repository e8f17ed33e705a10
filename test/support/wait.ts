/** Polls until `probe` gives something truthy without throwing, and returns that. It may use `expect`. */
export async function waitFor(probe, { timeoutMs = 90_000, what = String(probe) } = {}) {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, 400)) {
    let failure: unknown;
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      failure = error;
    }
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what}\n${failure ?? ""}`);
    await Bun.sleep(pause);
  }
}

/** Waits until the `expect`s in `check` hold. */
export const eventually = (check, options = {}) =>
  waitFor(
    async () => {
      await check();
      return true;
    },
    { what: String(check), ...options },
  );

/** Seeded numbers from 0 up to 1. */
export function seededRandom(seed: number) {
  let state = seed >>> 0;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

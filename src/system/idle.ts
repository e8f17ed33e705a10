import { readFileSync } from "node:fs";
import { messageOf } from "./errors.ts";
import type { Log } from "./log.ts";
import { backoff, sleep } from "./wait.ts";

const LOOK_EVERY_MS = 2000;
/** Work costs more after it, so on a host that logs now and then it is done ever more rarely. */
const PAUSE = { firstMs: 2000, maxMs: 600_000 };
/** A process that uses less of a core than this is idle. */
const IDLE_CPU = 0.01;
/** How far above its idle size the process may stay. */
const SPARE_BYTES = 4 * 2 ** 20;
const MADV_DONTNEED = 4;

/**
 * From `/proc/self/smaps`: the mappings that hold nothing but what their files hold. Dropping any other would lose data,
 * such as the addresses that the loader writes into a library before it makes that read-only.
 */
export function cleanMappings(smaps: string): { start: bigint; bytes: bigint }[] {
  return smaps.split(/^(?=[\da-f]+-[\da-f]+ )/m).flatMap((mapping) => {
    const [, from, to] = /^([\da-f]+)-([\da-f]+) r-[x-]p \S+ \S+ [1-9]\d* +\//.exec(mapping) ?? [];
    if (!from || !/^Anonymous: +0 kB$/m.test(mapping) || !/^Swap: +0 kB$/m.test(mapping)) return [];
    return [{ start: BigInt(`0x${from}`), bytes: BigInt(`0x${to}`) - BigInt(`0x${from}`) }];
  });
}

/** Frees garbage and compiled code, and unmaps the executable. The kernel maps again what is used. */
export async function giveBackMemory(): Promise<void> {
  const { dlopen } = await import("bun:ffi");
  const libc = dlopen("libc.so.6", { madvise: { args: ["u64", "u64", "int"], returns: "int" } });
  Bun.shrink();
  // That happens once no script runs.
  await Bun.sleep(100);
  for (const { start, bytes } of cleanMappings(readFileSync("/proc/self/smaps", "latin1"))) {
    libc.symbols.madvise(start, bytes, MADV_DONTNEED);
  }
  libc.close();
}

/** Gives memory back once after each spell of work, until the abort. */
export async function shrinkWhenIdle(log: Log, signal: AbortSignal): Promise<void> {
  let idleBytes = 0;
  for (let times = 0; ; ) {
    const before = process.cpuUsage();
    await sleep(LOOK_EVERY_MS, signal);
    if (signal.aborted) return;
    const { user, system } = process.cpuUsage(before);
    const isIdle = user + system < IDLE_CPU * LOOK_EVERY_MS * 1000;
    if (!isIdle || process.memoryUsage.rss() < idleBytes + SPARE_BYTES) continue;
    await giveBackMemory().catch((error) => log.debug(`cannot give memory back: ${messageOf(error)}`));
    await sleep(LOOK_EVERY_MS * 2, signal);
    idleBytes = process.memoryUsage.rss();
    await sleep(backoff(++times, PAUSE), signal);
  }
}

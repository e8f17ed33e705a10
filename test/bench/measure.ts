import { readdirSync, readFileSync } from "node:fs";
import { cleanEnvironment } from "../support/binary.ts";
import { memoryOf } from "../support/processes.ts";

export const MB = 1e6;

export const quantile = (values: number[], share: number) =>
  values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];

export const median = (values: number[]) => quantile(values, 0.5);

function read(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

/** A process and its children. */
export const family = (pid: number) => [
  pid,
  ...read(`/proc/${pid}/task/${pid}/children`).split(" ").filter(Boolean).map(Number),
];

export const familyMemory = (pid: number, line: string) =>
  family(pid).reduce((sum, one) => sum + memoryOf(one, line), 0);

/** CPU time of the live threads of a process and its children, to the nanosecond. */
export function familyCpuSeconds(pid: number): number {
  const threads = family(pid).flatMap((one) => readdirSync(`/proc/${one}/task`).map((id) => `/proc/${one}/task/${id}`));
  return threads.reduce((sum, thread) => sum + Number(read(`${thread}/schedstat`).split(" ")[0]), 0) / 1e9;
}

/** Bytes that a process has written to storage. */
export const writtenBytes = (pid: number) => Number(/^write_bytes: (\d+)/m.exec(read(`/proc/${pid}/io`))[1]);

/** Samples anonymous memory until the result is called, which gives the peak in MB. */
export function watchMemory(pid: number) {
  let peak = 0;
  const timer = setInterval(() => {
    peak = Math.max(peak, familyMemory(pid, "RssAnon"));
  }, 25);
  return () => {
    clearInterval(timer);
    return peak / MB;
  };
}

/** The CPU time of an ended process, with that of the children that it waited for. */
export const cpuSecondsOf = (child: Bun.Subprocess) => Number(child.resourceUsage().cpuTime.total) / 1e6;

/** Runs a command to its end, with its output thrown away. */
export async function timed(command: string[]) {
  const start = performance.now();
  const child = Bun.spawn(command, { stdout: "ignore", stderr: "pipe", env: cleanEnvironment() });
  const peak = watchMemory(child.pid);
  const [status, stderr] = await Promise.all([child.exited, child.stderr.text()]);
  const seconds = (performance.now() - start) / 1000;
  const megabytes = peak();
  if (status !== 0) throw new Error(`${command.join(" ")} ended with status ${status}:\n${stderr}`);
  return { seconds, cpuSeconds: cpuSecondsOf(child), megabytes };
}

/** Prints a figure, and whether it meets its target. */
export function report(name: string, value: number, target = "") {
  const [, sign, bound] = /^([<>])= ([\d.]+)/.exec(target) ?? [];
  const met = sign === "<" ? value <= Number(bound) : value >= Number(bound);
  const figure = value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
  console.log(`${name.padEnd(66)}${figure.padStart(9)}${sign ? `   target ${target}: ${met ? "met" : "MISSED"}` : ""}`);
}

import { readdirSync, readFileSync } from "node:fs";

/** Every live process that this user can see. */
function processes() {
  return readdirSync("/proc").flatMap((name) => {
    try {
      const [state, parent] = readFileSync(`/proc/${name}/stat`, "utf8").split(") ").at(-1).split(" ");
      const command = readFileSync(`/proc/${name}/cmdline`, "utf8").replaceAll("\0", " ");
      return /^\d+$/.test(name) && state !== "Z" ? [{ pid: Number(name), parent: Number(parent), command }] : [];
    } catch {
      return [];
    }
  });
}

export const childrenOf = (pid: number) => processes().filter(({ parent }) => parent === pid);

/** The journalctl processes that read `directory`, whoever their parent is. */
export const readersOf = (directory: string) =>
  processes().filter(({ command }) => command.includes("journalctl") && command.includes(directory));

/** A line of /proc/PID/status, such as `RssAnon`, in bytes. 0 for a process that has ended. */
export function memoryOf(pid: number, line: string): number {
  try {
    return Number(new RegExp(`^${line}:\\s*(\\d+)`, "m").exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) * 1024;
  } catch {
    return 0;
  }
}

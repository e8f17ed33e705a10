import { baseName } from "./rule.ts";

/** What journald itself recorded of the writer: `_UID`, `_EXE`, `_COMM` and `_TRANSPORT`. */
export interface Origin {
  uid?: string;
  executable?: string;
  comm?: string;
  transport?: string;
}

/** The files that write under a program's name, where that is not just the name itself. */
const SSHD = ["sshd", "sshd-session", "sshd-auth"];
const SUDO = ["sudo", "sudo-rs", "sudo.ws", "sudoedit"];
const CRON = ["cron", "crond", "busybox"];
const SYSTEMD = ["systemd", "(systemd)", "systemd-executor", "init"];
const WRITERS: Record<string, readonly string[]> = {
  sshd: SSHD,
  "sshd-session": SSHD,
  "sshd-auth": SSHD,
  sudo: SUDO,
  "sudo-rs": SUDO,
  cron: CRON,
  CRON,
  crond: CRON,
  CROND: CRON,
  systemd: SYSTEMD,
  "(systemd)": SYSTEMD,
  "gdm-password]": ["gdm-session-worker"],
  audispd: ["audispd", "audisp-syslog"],
};

/** These become the program that they start, often before journald has looked at them. */
const EXECS = new Set(["cron", "CRON", "crond", "CROND", "atd", "pkexec", "(systemd)"]);
const LOGGERS = new Set(["logger", "systemd-cat"]);

/** Only root can put a file there. */
const SYSTEM_PATH = /^\/(?:usr|s?bin|lib(?:64|exec)?|opt|snap|nix\/store)\//;
const COMM_LENGTH = 15;

/** Whether journald's record contradicts the program's name. What it could not record contradicts nothing. */
export function contradicts(
  program: string,
  { uid, executable, comm, transport }: Origin,
  needsRoot: boolean,
): boolean {
  if (program === "kernel" || program === "audit") return transport !== undefined && transport !== program;
  // Early in the boot, systemd logs through /dev/kmsg.
  if (transport === "kernel") return program !== "systemd";
  if (needsRoot && uid !== undefined && uid !== "0") return true;
  if (EXECS.has(program) && uid === "0") return LOGGERS.has(comm ?? "");
  const writers = WRITERS[program] ?? [program];
  if (executable === undefined) {
    return comm !== undefined && !writers.some((writer) => writer.slice(0, COMM_LENGTH) === comm);
  }
  return !SYSTEM_PATH.test(executable) || !writers.includes(baseName(executable).replace(" (deleted)", ""));
}

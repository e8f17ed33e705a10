import type { Entry } from "../../events/journal/entry.ts";
import { ExportParser } from "../../events/journal/export-parser.ts";
import { codeOf, messageOf } from "../../system/errors.ts";
import { printable } from "../../system/text.ts";
import { Bell, sleep } from "../../system/wait.ts";
import type { Location } from "./files.ts";

/** journalctl writes 4 KiB at a time. Waking for each write would cost more than the entries in it. */
const GATHER = { belowBytes: 48 * 1024, ms: 1 };
const MAX_STDERR = 4096;
/** How long a run that has an end may stay silent before it counts as hung. */
export const HUNG_MS = 120_000;

export const ADDRESS_ONLY = "--output-fields=_BOOT_ID";

/** Every value is glued to its option, so none can be taken for one. */
export function locationArgs({ directory, namespace }: Location): string[] {
  if (directory) return [`--directory=${directory}`];
  return namespace ? [`--namespace=${namespace}`] : [];
}

/** `--file` takes globs. */
export const fileArg = (path: string): string => `--file=${path.replace(/[*?[\]{}\\]/g, "\\$&")}`;

export interface Exit {
  /** Undefined after a clean end. */
  failure: string | undefined;
  stderr: string;
}

function spawn(args: string[], signal: AbortSignal | undefined) {
  const env = Object.entries(process.env).filter(([name]) => !/^(?:GULP_|NOTIFY_SOCKET$)/.test(name));
  try {
    return Bun.spawn(["journalctl", "--output=export", "--all", "--no-pager", ...args], {
      env: { ...Object.fromEntries(env), LC_ALL: "C", SYSTEMD_LOG_TARGET: "console", SYSTEMD_COLORS: "0" },
      stdin: "ignore",
      // Should the bridge be killed, journalctl ends when this closes, also while it has nothing to write.
      stdout: "pipe",
      stderr: "pipe",
      killSignal: "SIGKILL",
      signal,
    });
  } catch (error) {
    if (codeOf(error) !== "ENOENT") return `cannot start journalctl: ${messageOf(error)}`;
    return 'journalctl is not on PATH; install systemd, or use "source": "file" on a host without a journal';
  }
}

/** One run of journalctl. It is read only on demand, so it waits while its entries are not wanted. */
export class Journalctl {
  /** Set once there is no more to read. */
  exit: Exit | undefined;
  readonly #child: Exclude<ReturnType<typeof spawn>, string> | undefined;
  readonly #stdout: { read(): Promise<{ value?: Uint8Array }>; cancel(): Promise<void> } | undefined;
  readonly #stderrDone: Promise<void> | undefined;
  readonly #parser = new ExportParser();
  readonly #bell = new Bell();
  #stderr = "";
  #isReading = false;
  /** Null at the end of the output. */
  #chunk: Uint8Array | null | undefined;
  #lastSize = Infinity;

  constructor(
    args: string[],
    private readonly signal?: AbortSignal,
  ) {
    const child = spawn(args, signal);
    if (typeof child === "string") {
      this.exit = { failure: child, stderr: "" };
      return;
    }
    this.#child = child;
    this.#stdout = child.stdout.getReader();
    this.#stderrDone = this.#keepStderr(child.stderr);
  }

  /** The entries that the next output completes; undefined if there is none within `ms`. */
  async read(ms: number): Promise<Entry[] | undefined> {
    if (this.#lastSize < GATHER.belowBytes) await Bun.sleep(GATHER.ms);
    if (!this.#isReading) {
      this.#isReading = true;
      const arrive = (chunk: Uint8Array | null) => {
        this.#chunk = chunk;
        this.#bell.ring();
      };
      this.#stdout?.read().then(
        ({ value }) => arrive(value ?? null),
        () => arrive(null),
      );
    }
    if (this.#chunk === undefined) await this.#bell.wait(this.signal, ms);
    const chunk = this.#chunk;
    this.#lastSize = chunk?.length ?? Infinity;
    if (chunk === undefined) return undefined;
    this.#chunk = undefined;
    this.#isReading = false;
    return chunk ? this.#parser.push(Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length)) : this.#finish();
  }

  async stop(): Promise<void> {
    this.#child?.kill("SIGKILL");
    await this.#stdout?.cancel().catch(() => {});
    await this.#child?.exited;
  }

  async #keepStderr(stream: ReadableStream<Uint8Array>): Promise<void> {
    try {
      for await (const chunk of stream) this.#stderr = (this.#stderr + Buffer.from(chunk)).slice(-MAX_STDERR);
    } catch {
      // It only explains a failure.
    }
  }

  async #finish(): Promise<Entry[]> {
    const status = await this.#child?.exited;
    const done = new AbortController();
    await Promise.race([this.#stderrDone, sleep(500, done.signal)]);
    done.abort();
    const stderr = this.#stderr.trim();
    if (status !== 0 || this.#parser.isMidField) {
      const how = this.#child?.signalCode ?? (status === 0 ? "half an entry" : `status ${status}`);
      const reason = printable(stderr.slice(stderr.lastIndexOf("\n") + 1));
      this.exit = { failure: `journalctl ended with ${how}${reason && `: ${reason}`}`, stderr };
      return [];
    }
    this.exit = { failure: undefined, stderr };
    const last = this.#parser.end();
    for (const entry of last) entry.damaged = true;
    return last;
  }
}

/** Runs journalctl for its first `count` entries. */
export async function peek(args: string[], count: number, signal?: AbortSignal): Promise<Exit & { entries: Entry[] }> {
  const run = new Journalctl(args, signal);
  const entries: Entry[] = [];
  try {
    while (!run.exit && entries.length < count) {
      const more = await run.read(HUNG_MS);
      if (!more) return { entries, failure: "journalctl does not answer", stderr: "" };
      entries.push(...more);
    }
    return { entries, failure: undefined, stderr: "", ...run.exit };
  } finally {
    await run.stop();
  }
}

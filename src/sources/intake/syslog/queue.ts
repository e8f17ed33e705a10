import { pack } from "../../../events/documents.ts";
import { nanosFromMillis } from "../../../events/event.ts";
import { decode } from "../../../events/formats/decode.ts";
import { createClock, parseSyslog } from "../../../events/formats/index.ts";
import { gapEvent } from "../../../events/notices.ts";
import type { Log } from "../../../system/log.ts";
import { sleep } from "../../../system/wait.ts";
import type { Channel } from "../channel.ts";
import { draftOf } from "../drafts.ts";
import type { Fate } from "../inbox.ts";
import type { Writer } from "../writer.ts";

/** Nobody waits for an answer, so messages gather this long to share a commit. */
const LINGER_MS = 50;
const RETRY_MS = 250;
const BATCH_MESSAGES = 2000;
/** Above this, TCP senders wait. */
const CROWDED_BYTES = 2 * 2 ** 20;
/** Above this, datagrams are dropped. */
const MAX_BYTES = 8 * 2 ** 20;
/** What a waiting message costs beside its text. */
const MESSAGE_BYTES = 128;

const CAUSES = {
  no_task: "no task was reading the channel",
  spool_full: "the spool was full or could not be written",
  overload: "they came faster than the bridge could store them",
  udp_overflow: "the kernel's receive buffer was full",
};
type Cause = keyof typeof CAUSES;

interface Message {
  text: string;
  sender: string;
  at: number;
}

interface Loss {
  count: number;
  from: number;
  to: number;
}

const sizeOf = (message: Message) => message.text.length + MESSAGE_BYTES;

/** Holds a channel's syslog messages until they are in the spool, and counts those that it cannot hold. */
export class SyslogQueue {
  readonly #channel: Channel;
  readonly #log: Log;
  readonly #closing = new AbortController();
  readonly #running: Promise<void>;
  readonly #messages: Message[] = [];
  readonly #paused: (() => void)[] = [];
  /** Those that no gap event names yet. */
  #losses = new Map<Cause, Loss>();
  #bytes = 0;
  #spoolRefuses = false;

  constructor(channel: Channel, log: Log) {
    this.#channel = channel;
    this.#log = log;
    this.#running = this.#run(this.#closing.signal);
  }

  get isCrowded(): boolean {
    return this.#bytes > CROWDED_BYTES;
  }

  whenRoomy(resume: () => void): void {
    this.#paused.push(resume);
  }

  add(bytes: Buffer, sender: string, transport: "tcp" | "udp"): void {
    let end = bytes.length;
    while (end > 0 && [0, 10, 13].includes(bytes.readUInt8(end - 1))) end--;
    if (end === 0) return;
    const { inbox } = this.#channel;
    if (!inbox.hasTask || (transport === "udp" && this.#bytes > MAX_BYTES)) {
      this.drop(!inbox.hasTask ? "no_task" : this.#spoolRefuses ? "spool_full" : "overload");
      return;
    }
    const message = { text: decode(bytes.subarray(0, end), "utf-8"), sender, at: Date.now() };
    this.#bytes += sizeOf(message);
    if (this.#messages.push(message) === 1) inbox.bell.ring();
  }

  drop(cause: Cause, count = 1, from = Date.now(), to = Date.now()): void {
    const known = this.#losses.get(cause);
    this.#losses.set(cause, {
      count: count + (known?.count ?? 0),
      from: Math.min(from, known?.from ?? from),
      to: Math.max(to, known?.to ?? to),
    });
    if (known) return;
    this.#log.warn(`dropping syslog messages: ${CAUSES[cause]}; a gap event will count them`);
    this.#channel.inbox.bell.ring();
  }

  problems(): string[] {
    return [...this.#losses].map(([cause, loss]) => describe(cause, loss));
  }

  /** No task is left to store a gap event, so the log has to name the loss. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#running;
    this.#dropAll();
    for (const problem of this.problems()) this.#log.warn(problem);
    this.#losses.clear();
  }

  async #run(signal: AbortSignal): Promise<void> {
    const { inbox } = this.#channel;
    const hasWork = () => this.#messages.length > 0 || (this.#losses.size > 0 && inbox.hasTask);
    while (!signal.aborted && (await inbox.bell.until(hasWork, signal))) {
      if (this.#messages.length < BATCH_MESSAGES) await sleep(LINGER_MS, signal);
      const fate = await this.#storeSome();
      this.#spoolRefuses = fate === "full" || fate === "failed";
      if (fate === "no-task") this.#dropAll();
      if (!this.isCrowded) for (const resume of this.#paused.splice(0)) resume();
      if (this.#spoolRefuses) await sleep(RETRY_MS, signal);
    }
  }

  async #storeSome(): Promise<Fate> {
    let messages: Message[] = [];
    let losses = new Map<Cause, Loss>();
    const fate = await new Promise<Fate>((finish) =>
      this.#channel.inbox.submit({
        finish,
        pack: async (writer) => {
          [messages, losses, this.#losses] = [this.#messages.slice(0, BATCH_MESSAGES), this.#losses, new Map()];
          const lines = [...this.#gaps(losses, writer), ...this.#documents(messages, writer)];
          return { documents: pack(lines), gaps: losses.size };
        },
      }),
    );
    if (fate === "stored")
      for (const message of this.#messages.splice(0, messages.length)) this.#bytes -= sizeOf(message);
    else for (const [cause, { count, from, to }] of losses) this.drop(cause, count, from, to);
    return fate;
  }

  #documents(messages: Message[], writer: Writer): string[] {
    const clock = createClock({ zone: this.#channel.zone });
    return messages.flatMap(({ text, sender, at }) => {
      const record = parseSyslog(text, clock);
      if (!record) return [];
      record.fields["bridge.sender"] = sender;
      return writer.write(draftOf(record, at, "syslog"));
    });
  }

  #gaps(losses: Map<Cause, Loss>, writer: Writer): string[] {
    return [...losses].map(([cause, loss]) => {
      const [from, to] = [nanosFromMillis(loss.from), nanosFromMillis(loss.to)];
      const message = describe(cause, loss);
      const gap = { source: writer.source, time: from, message, cause: `syslog_${cause}`, from, to, count: loss.count };
      return writer.write(gapEvent(gap));
    });
  }

  #dropAll(): void {
    const dropped = this.#messages.splice(0);
    this.#bytes = 0;
    if (dropped.length > 0) this.drop("no_task", dropped.length, dropped[0]?.at);
  }
}

const describe = (cause: Cause, { count }: Loss) => `syslog messages dropped because ${CAUSES[cause]}: ${count}`;

import { setImmediate as nextTurn } from "node:timers/promises";
import { merge } from "../../events/documents.ts";
import { InputError } from "../../system/errors.ts";
import { Bell } from "../../system/wait.ts";
import type { Batch, Source, SourceContext } from "../source.ts";
import type { Inbox, Job, Parcel } from "./inbox.ts";
import type { IntakeParams } from "./params.ts";
import type { Intake } from "./server.ts";
import { Writer } from "./writer.ts";

const BATCH_BYTES = 2 ** 20;

/** Pushes that share one commit. */
interface Group {
  members: { job: Job; fate: "stored" | "repeat" }[];
  parcels: Parcel[];
}

/** Reads what is pushed to a channel. Its position is the last sequence number that it gave out. */
export function createIntakeSource(params: IntakeParams, context: SourceContext, intake: Intake | undefined): Source {
  if (!intake) throw new InputError('this bridge has no intake: add "intake" to its config and start it with `run`');
  const { sequence } = intake;
  const { inbox, problems } = intake.channel(params.channel);
  const writer = new Writer(params.name ?? params.channel, context.encoder, sequence);
  const task = { isFull: () => context.isFull() };

  async function* batches(signal: AbortSignal, release: () => void): AsyncGenerator<Batch> {
    const settled = new Bell();
    let group: Group | undefined;
    const settle = (stored: boolean) => {
      const fate = context.isFull() ? "full" : "failed";
      for (const member of group?.members ?? []) member.job.finish(stored ? member.fate : fate);
      group = undefined;
      if (fate === "full") inbox.turnAway(fate);
      settled.ring();
    };
    try {
      while (await inbox.bell.until(() => inbox.size > 0, signal)) {
        // Requests that have already reached the socket join this commit.
        await nextTurn();
        sequence.advance();
        group = { members: [], parcels: [] };
        await gather(group, inbox, writer, context);
        const { parcels } = group;
        if (parcels.length === 0) continue;
        yield {
          documents: merge(parcels.map((parcel) => parcel.documents)),
          position: String(sequence.last),
          receipts: parcels.flatMap((parcel) => parcel.receipt ?? []),
          gaps: parcels.reduce((sum, parcel) => sum + (parcel.gaps ?? 0), 0),
          newest: writer.takeNewest(),
          settle,
        };
        // The next group must see this one's receipts.
        await settled.until(() => group === undefined, signal);
        if (signal.aborted) break;
      }
    } finally {
      for (const { job } of group?.members ?? []) job.finish("no-task");
      group = undefined;
      release();
    }
  }

  return {
    async begin() {
      inbox.reserve(task);
      return "0";
    },
    read(from, signal) {
      // Not in the generator, which a task with a full spool may not start for a long time.
      const release = inbox.claim(task);
      if (signal.aborted) release();
      else signal.addEventListener("abort", release, { once: true });
      sequence.advance(Number(from) || 0);
      return batches(signal, release);
    },
    problems,
  };
}

async function gather(group: Group, inbox: Inbox, writer: Writer, context: SourceContext): Promise<void> {
  const keys = new Set<string>();
  for (let bytes = 0; bytes < BATCH_BYTES; ) {
    const job = inbox.take();
    if (!job) break;
    const parcel = await job.pack(writer).catch((error) => {
      job.finish("failed");
      throw error;
    });
    if (!parcel) continue;
    const key = parcel.receipt?.key;
    if (key && keys.has(key)) group.members.push({ job, fate: "repeat" });
    else if (key && context.hasReceipt(key)) job.finish("repeat");
    else {
      if (key) keys.add(key);
      group.members.push({ job, fate: "stored" });
      group.parcels.push(parcel);
      bytes += parcel.documents.bytes.length;
    }
  }
}

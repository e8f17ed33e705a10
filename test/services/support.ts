import { unpack } from "../../src/events/documents.ts";
import { createEncoder } from "../../src/events/encoder.ts";
import { createLog } from "../../src/system/log.ts";
import { afterTest } from "../support/scratch.ts";

export const log = createLog("silent");
export const newEncoder = () => createEncoder({ context: "web-1", budget: { admit: () => true } });
export const numbered = (count, word = "event") => Array.from({ length: count }, (_, index) => `${word} ${index}`);
export const never = () => new Promise(() => {});

/** A vendor's server that stops when the current test ends. */
export function serve(Vendor, changes = {}) {
  const server = Object.assign(new Vendor(), changes);
  afterTest(() => server[Symbol.dispose]());
  return server;
}

export const connectionsOf = (servers, more = {}) =>
  Object.fromEntries(Object.entries(servers).map(([name, server]) => [name, server.connection(more)]));

export const messagesOf = (documents) => documents.map(({ message }) => message).sort();

/** Keeps what a source yields, as the spool would. */
export class Shelf {
  documents = [];
  receipts = new Map();
  position = undefined;
  gaps = 0;
  batchBytes = [];
  full = false;

  context(more = {}) {
    return {
      encoder: newEncoder(),
      log,
      startedAt: Date.now(),
      allowPaths: [],
      connections: {},
      hasReceipt: (key) => this.receipts.get(key) > Date.now(),
      isFull: () => this.full,
      ...more,
    };
  }

  /** Reads until the source ends, or for as many batches. */
  async fill(source, signal, maxBatches = Infinity) {
    const begun = await source.begin();
    this.position ??= begun;
    let batches = 0;
    for await (const batch of source.read(this.position, signal)) {
      for (const line of unpack(batch.documents)) this.documents.push(JSON.parse(line));
      for (const { key, expiresAt } of batch.receipts ?? []) this.receipts.set(key, expiresAt);
      this.position = batch.position;
      this.gaps += batch.gaps ?? 0;
      this.batchBytes.push(batch.documents.bytes.length);
      batch.settle?.(true);
      if (++batches === maxBatches) return false;
    }
    return true;
  }

  get messages() {
    return this.documents.map((document) => document.message);
  }
}

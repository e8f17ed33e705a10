import type { Documents } from "../events/documents.ts";

/** The documents of one request to a destination: part of a spooled batch, or several batches joined. */
export interface Chunk extends Documents {
  /** Unique to these events, and the same on every retry; with `stableChunks`, across restarts too. */
  id: string;
  /** Whether a source in it may have fields that the destination has not seen. */
  novel: boolean;
  /** Whether it is a part of a chunk that was refused. */
  suspect: boolean;
}

export type Outcome =
  /** All is stored, but for those `refused` (by index; they become dead letters) and `skipped` (they are counted). */
  | { kind: "stored"; refused?: { index: number; reason: string }[]; skipped?: number }
  /** Nothing is known to be stored, and the documents are not at fault. */
  | { kind: "retry"; reason: string; afterMs?: number }
  /** Delivery halves the chunk, and keeps later ones smaller. */
  | { kind: "too-large"; reason: string }
  /** Some document is at fault. Delivery halves the chunk until it has found which. `restStored`: the others are in. */
  | { kind: "refused"; reason: string; restStored?: boolean }
  /** The place to store them no longer exists. The task fails, and its spool is kept. */
  | { kind: "gone"; reason: string };

/** Encodes and sends. Retry, back-off, splitting and dead letters are delivery's job. */
export interface Destination {
  limits: {
    /** The most documents and bytes (as spooled) in a chunk, and the most chunks in flight. */
    events: number;
    bytes: number;
    window: number;
    /** The pause before a small chunk. */
    restMs?: number;
    /** The time between the starts of full chunks, once half the window is in flight. */
    spacingMs?: number;
  };
  /** Set where the receiver knows repeats by the chunk's id. It needs a window of 1. */
  stableChunks?: boolean;
  /** Neither changes nor keeps the chunk's bytes. A throw counts as `retry`. No reason holds a secret. */
  send(chunk: Chunk, signal: AbortSignal): Promise<Outcome>;
  /** A plainer form of a refused document, to try before it becomes a dead letter. The receiver sees the two as one. */
  reduce?(document: string): string;
  /** A document that tells of a dead letter. If even that is refused, the fault is the receiver's, and the data is held. */
  mourn?(document: string): string;
  /** Called when the spool is empty, for work that should not compete with a backlog. `final`: no more will come. */
  rest?(final: boolean, signal: AbortSignal): Promise<void>;
}

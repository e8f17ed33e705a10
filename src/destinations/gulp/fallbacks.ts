import { BRIDGE } from "../../events/notices.ts";
import { sha256 } from "../../system/secrets.ts";

const PLACE = ["bridge.context", "bridge.source", "@timestamp"];
const MANDATORY = [...PLACE, "event.original", "event.code", "event.sequence"];

function pick(document: string, names: string[]): Record<string, unknown> {
  const fields = JSON.parse(document);
  return Object.fromEntries(names.map((name) => [name, fields[name]]));
}

/** Keeps all that the id is made of. Both fallbacks use only fields that every index has, so they fit a full one. */
export function reduce(document: string): string {
  return JSON.stringify({
    ...pick(document, MANDATORY),
    "error.message": "Gulp rejected this document's other fields; they are in event.original",
  });
}

/** The gap event that takes a dead letter's place on the timeline. It quotes nothing of the document. */
export function mourn(document: string): string {
  const message = `Gulp rejected an event; its host keeps it as a dead letter with the SHA-256 ${sha256(document)}`;
  return JSON.stringify({
    ...pick(document, PLACE),
    "event.original": message,
    "event.code": BRIDGE,
    "event.sequence": 0,
    "event.action": "gap",
    "event.reason": "dead_letter",
    message,
  });
}

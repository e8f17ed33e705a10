import { BadBody } from "./dialect.ts";
import { asList, asNumber, asObject, asText, type Json, parseJson } from "./values.ts";

/** For each type of event, the word that starts its message and the field that ends it. */
const MESSAGES = new Map([
  ["button", ["Button", "label"]],
  ["utterance", ["Utterance", "text"]],
  ["action", ["Action", "action"]],
  ["note", ["Note", "text"]],
]);

/**
 * Turns an Open Board Logging file, as communication aids write it, into a JSON array of Timberlogs' records. It stops
 * one past `maxRecords`, since each record repeats its file's and its session's data.
 */
export function readOpenBoardLog(text: string, maxRecords: number): string {
  const body = text.trimStart();
  const { sessions, ...file } = asObject(parseJson(body.startsWith("/*") ? body.slice(body.indexOf("*/") + 2) : body));
  if (!Array.isArray(sessions)) throw new BadBody("an OBL file must be a JSON object with a list of sessions");
  const records: string[] = [];
  let length = 0;
  for (const { events, ...session } of sessions.map(asObject)) {
    for (const event of asList(events).slice(0, maxRecords + 1 - records.length)) {
      const record = stringify(recordOf(asObject(event), session, file));
      length += record.length;
      if (length > text.length + 2 ** 20) throw new BadBody("the OBL file's session data is too large to repeat");
      records.push(record);
    }
  }
  return `[${records.join(",")}]`;
}

function stringify(record: Json): string {
  try {
    return JSON.stringify(record);
  } catch {
    throw new BadBody("the OBL file nests too deeply");
  }
}

function recordOf(event: Json, session: Json, file: Json): Json {
  const type = asText(event.type) ?? "event";
  const [word = type, field = "id"] = MESSAGES.get(type) ?? [];
  const time = event.timestamp ?? session.started;
  const seconds = asNumber(time);
  const ms = seconds === undefined ? Date.parse(asText(time) ?? "") : seconds * (seconds < 1e11 ? 1000 : 1);
  return {
    level: "info",
    message: `${word}: ${asText(event[field]) ?? ""}`,
    timestamp: Number.isNaN(ms) ? undefined : ms,
    source: asText(file.source),
    userId: asText(session.user_id ?? file.user_id),
    sessionId: asText(session.device_id ?? file.device_id),
    data: { ...event, session, file },
  };
}

import { isIP } from "node:net";
import type { Fields } from "../event.ts";
import { type Format, type ParseContext, type Parsed, setTime } from "./format.ts";
import { readTime } from "./time.ts";

const QUOTED = String.raw`"([^"\\]*(?:\\.[^"\\]*)*)"`;
/** Apache's and nginx's common and combined formats, with or without the virtual host in front. */
const LINE = new RegExp(
  String.raw`^(?:([\w.-]+(?::\d+)?) (?=[\da-fA-F]*[.:]))?(\S+) \S+ ([^"]{1,256}?|"") \[([^\][]{8,40})\] ${QUOTED} (\d{3}|-) (\d+|-)(?: ${QUOTED} ${QUOTED})?(?: (.*))?$`,
);
const REQUEST = /^([A-Z_-]+) (.+?)(?: HTTP\/([\d.]+))?$/;

const given = (value: string | undefined) =>
  value === undefined || value === "-" || value === "" ? undefined : value.replace(/\\(["\\])/g, "$1");
const count = (value: string | undefined) => (value === "-" ? undefined : Number(value));

function parse(text: string, { clock }: ParseContext): Parsed | undefined {
  const match = LINE.exec(text);
  if (!match) return undefined;
  const [, host, client = "", user, time = "", request, status, bytes, referrer, agent, rest] = match;
  const [, method, url, version] = REQUEST.exec(given(request) ?? "") ?? [];
  const query = url?.indexOf("?") ?? -1;
  const fields: Fields = {
    "event.category": "web",
    "event.outcome": status === "-" ? undefined : Number(status) < 400 ? "success" : "failure",
    [isIP(client) ? "source.ip" : "source.domain"]: given(client),
    "user.name": given(user),
    "url.domain": host?.replace(/:\d+$/, ""),
    "url.original": url,
    "url.path": query < 0 ? url : url?.slice(0, query),
    "url.query": query < 0 ? undefined : url?.slice(query + 1),
    "http.version": version,
    "http.request.method": method,
    "http.request.referrer": given(referrer),
    "http.response.status_code": count(status),
    "http.response.body.bytes": count(bytes),
    "user_agent.original": given(agent),
  };
  const extra = rest && rest !== '"-"' ? { rest } : undefined;
  return setTime({ time: undefined, program: "access", message: text, fields, extra }, readTime(time, clock));
}

export const access: Format = { parse };

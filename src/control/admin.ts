import { chmodSync, rmSync } from "node:fs";
import { join } from "node:path";
import { codeOf, messageOf } from "../system/errors.ts";
import type { Health } from "../tasks/health.ts";
import type { RetryResult } from "../tasks/retry-dead-letters.ts";

/** What this host's commands ask of the running bridge, over a socket that only the state's owner can open. */
export interface Admin {
  status(): Promise<Health>;
  retry(taskId: string | undefined, signal: AbortSignal): Promise<RetryResult>;
}

const socketIn = (folder: string) => join(folder, "admin.sock");

export function serveAdmin(folder: string, admin: Admin) {
  const unix = socketIn(folder);
  // The state's lock is held, so a socket that is there is a crashed run's.
  rmSync(unix, { force: true });
  const server = Bun.serve({
    unix,
    async fetch(request, server) {
      const { pathname, searchParams } = new URL(request.url);
      server.timeout(request, 0);
      if (pathname === "/status") return Response.json(await admin.status());
      return Response.json(await admin.retry(searchParams.get("task") ?? undefined, request.signal));
    },
    error: (error) => new Response(messageOf(error), { status: 500 }),
  });
  chmodSync(unix, 0o600);
  return server;
}

/** Undefined if no bridge is running on this state. */
async function ask<Reply>(folder: string, path: string, signal?: AbortSignal): Promise<Reply | undefined> {
  const options = { unix: socketIn(folder), method: "POST", signal, timeout: false };
  const response = await fetch(`http://localhost${path}`, options).catch((error) => {
    if (/FailedToOpenSocket|ConnectionRefused|ECONNREFUSED|ENOENT/.test(codeOf(error) ?? "")) return undefined;
    throw new Error(`the running bridge does not answer: ${messageOf(error)}`);
  });
  if (response && !response.ok) throw new Error(await response.text());
  return response?.json() as Promise<Reply> | undefined;
}

export const askStatus = (folder: string) => ask<Health>(folder, "/status", AbortSignal.timeout(15_000));

export const askRetry = (folder: string, task: string | undefined) =>
  ask<RetryResult>(folder, task === undefined ? "/retry" : `/retry?${new URLSearchParams({ task })}`);

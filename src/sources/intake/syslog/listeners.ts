import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { BlockList, createServer, isIPv6, type Socket } from "node:net";
import type { SyslogConfig } from "../../../config/intake.ts";
import { messageOf } from "../../../system/errors.ts";
import type { Log } from "../../../system/log.ts";
import { cannotListen } from "../listen-error.ts";
import { Framer } from "./framing.ts";
import type { SyslogQueue } from "./queue.ts";

const MAX_CONNECTIONS = 512;
const KEEP_ALIVE_MS = 60_000;
const UDP_BUFFER_BYTES = 4 * 2 ** 20;
const DROP_CHECK_MS = 1000;
const WARNING_INTERVAL_MS = 60_000;

interface Listening {
  host: string;
  port: number;
  queue: SyslogQueue;
  /** A listed sender's plain address, else undefined. */
  admit(address: string | undefined): string | undefined;
  log: Log;
}

export function senderFilter(senders: SyslogConfig["senders"], log: Log): Listening["admit"] {
  const family = (address: string) => (isIPv6(address) ? "ipv6" : "ipv4");
  const listed = new BlockList();
  for (const [address = "", prefix] of senders.map((sender) => sender.split("/"))) {
    if (prefix) listed.addSubnet(address, Number(prefix), family(address));
    else listed.addAddress(address, family(address));
  }
  let warnedAt = 0;
  return (remote = "") => {
    const address = remote.replace(/^::ffff:(?=\d+\.)|%.*/gi, "");
    if (address && listed.check(address, family(address))) return address;
    if (Date.now() - warnedAt > WARNING_INTERVAL_MS) {
      warnedAt = Date.now();
      log.warn(`ignoring syslog from ${address}: it is not among the channel's syslog.senders`);
    }
    return undefined;
  };
}

/** Gives the function that stops it. */
export async function listenTcp({ host, port, queue, admit, log }: Listening): Promise<() => void> {
  const open = new Map<Socket, () => void>();
  const server = createServer((socket) => {
    const sender = admit(socket.remoteAddress);
    // A reset ends a connection like any close.
    socket.on("error", () => {});
    if (!sender) return void socket.destroy();
    const framer = new Framer();
    const finish = () => {
      if (open.delete(socket)) queue.add(framer.end(), sender, "tcp");
      socket.destroy();
    };
    open.set(socket, finish);
    socket.setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on("close", finish);
    socket.on("data", (chunk: Buffer) => {
      for (const message of framer.push(chunk)) queue.add(message, sender, "tcp");
      if (!queue.isCrowded) return;
      socket.pause();
      queue.whenRoomy(() => socket.resume());
    });
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, host), "listening").catch(cannotListen("syslog over TCP", host, port));
  server.on("error", (error) => log.warn(`syslog over TCP: ${messageOf(error)}`));
  return () => {
    server.close();
    for (const finish of open.values()) finish();
  };
}

/** Gives the function that stops it. */
export async function listenUdp({ host, port, queue, admit, log }: Listening): Promise<() => void> {
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4");
  let check: Timer | undefined;
  let knownDrops = 0;
  // The kernel drops datagrams only while others wait to be read, so an idle socket needs no look.
  const countDrops = (since: number) => {
    check = undefined;
    const drops = kernelDrops(port, isIPv6(host));
    if (drops > knownDrops) queue.drop("udp_overflow", drops - knownDrops, since - DROP_CHECK_MS);
    knownDrops = drops;
  };
  socket.on("message", (message, { address }) => {
    check ??= setTimeout(countDrops, DROP_CHECK_MS, Date.now());
    const sender = admit(address);
    if (sender) queue.add(message, sender, "udp");
  });
  const listening = once(socket, "listening");
  socket.bind(port, host);
  await listening.catch(cannotListen("syslog over UDP", host, port));
  socket.setRecvBufferSize(UDP_BUFFER_BYTES);
  socket.on("error", (error) => log.warn(`syslog over UDP: ${messageOf(error)}`));
  return () => {
    clearTimeout(check);
    countDrops(Date.now());
    socket.close();
  };
}

/** How many datagrams the kernel had no room for: the last column of the port's line in its table of sockets. */
function kernelDrops(port: number, ipv6: boolean): number {
  const hex = port.toString(16).toUpperCase().padStart(4, "0");
  try {
    const table = readFileSync(`/proc/self/net/udp${ipv6 ? "6" : ""}`, "latin1");
    return Number(new RegExp(`^ *\\d+: \\w+:${hex} .* (\\d+) *$`, "m").exec(table)?.[1] ?? 0);
  } catch {
    return 0;
  }
}

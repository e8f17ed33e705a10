import type { Log } from "../../../system/log.ts";
import type { Channel } from "../channel.ts";
import { listenTcp, listenUdp, senderFilter } from "./listeners.ts";
import { SyslogQueue } from "./queue.ts";

export interface Syslog {
  problems(): string[];
  close(): Promise<void>;
}

/** Opens a channel's syslog ports. */
export async function startSyslog(channel: Channel, host: string, log: Log): Promise<Syslog> {
  const { tcp_port, udp_port, senders = [] } = channel.config.syslog ?? {};
  const queue = new SyslogQueue(channel, log);
  const listening = { host, queue, admit: senderFilter(senders, log), log };
  const stops: (() => void)[] = [];
  const close = () => {
    for (const stop of stops.splice(0)) stop();
    return queue.close();
  };
  try {
    if (tcp_port) stops.push(await listenTcp({ ...listening, port: tcp_port }));
    if (udp_port) stops.push(await listenUdp({ ...listening, port: udp_port }));
  } catch (error) {
    await close();
    throw error;
  }
  return { problems: () => queue.problems(), close };
}

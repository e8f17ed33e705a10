import type { Config, ConfigFile } from "./schema.ts";

const DEFAULT_PORT = 8000;

/**
 * The address is put together as text, as the reference bridge does: Gulp's id for a bridge is a hash of it, and a
 * normalised URL would make a bridge that was taken over a new one.
 */
export function controlAddress({ bridge_url, bridge_port, listen_host }: ConfigFile): Config["control"] {
  const parts = /^(\w+:\/\/(\[.*?\]|[^:/]+))(?::(\d+))?(.*)$/.exec(bridge_url ?? "");
  if (!parts || bridge_port === 0) return undefined;
  const [, origin, host = "", publicPort, prefix] = parts;
  const port = bridge_port ?? Number(publicPort ?? DEFAULT_PORT);
  return { url: `${origin}:${publicPort ?? port}${prefix}`, host: listen_host ?? host.replace(/^\[|\]$/g, ""), port };
}

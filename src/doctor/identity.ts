import { statSync } from "node:fs";
import type { Config } from "../config/schema.ts";

/**
 * Root can read everything, and so would pass checks that the service fails. It becomes the state's owner for good,
 * which also keeps what the checks write the service's.
 */
export function becomeStateOwner({ state_dir }: Config): void {
  const owner = process.getuid?.() === 0 && statSync(state_dir, { throwIfNoEntry: false });
  if (!owner || owner.uid === 0) return;
  const { stdout, success } = Bun.spawnSync(["id", "-G", `${owner.uid}`]);
  process.chdir("/");
  process.setgroups?.(success ? stdout.toString().trim().split(" ").map(Number) : []);
  process.setgid?.(owner.gid);
  process.setuid?.(owner.uid);
}

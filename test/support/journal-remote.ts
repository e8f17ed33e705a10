import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";

const INSTALLED = ["/usr/lib/systemd/systemd-journal-remote", "/lib/systemd/systemd-journal-remote"];
const CACHE = join(import.meta.dir, "../../node_modules/.cache");

function run(command: string[], cwd: string): string {
  const { success, stdout, stderr } = Bun.spawnSync(command, { cwd });
  if (!success) throw new Error(`${command.join(" ")}: ${stderr.toString().trim()}`);
  return stdout.toString();
}

/** Unpacks Debian's package and the libraries that it needs. Package lists of its own let this work without root. */
function unpack(target: string): void {
  mkdirSync(CACHE, { recursive: true });
  const work = mkdtempSync(`${target}-`);
  try {
    mkdirSync(join(work, "lists/partial"), { recursive: true });
    const options = [`Dir::State::Lists=${work}/lists`, `Dir::Cache=${work}`, "Debug::NoLocking=true"];
    const apt = (...args: string[]) => run(["apt-get", ...options.flatMap((option) => ["-o", option]), ...args], work);
    apt("update");
    const plan = apt("install", "--simulate", "--no-install-recommends", "systemd-journal-remote");
    apt("download", "systemd-journal-remote", ...(plan.match(/(?<=^Inst )lib\S+/gm) ?? []));
    for (const file of readdirSync(work)) if (file.endsWith(".deb")) run(["dpkg", "-x", file, "root"], work);
    if (!existsSync(target)) renameSync(join(work, "root"), target);
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}

/** How to run systemd-journal-remote, which turns export text into real journal files. */
export function journalRemote(installed = INSTALLED): { path: string; env: Record<string, string> } {
  const path = installed.find(existsSync);
  if (path) return { path, env: {} };
  const root = join(CACHE, "systemd-journal-remote");
  try {
    if (!existsSync(root)) unpack(root);
  } catch (error) {
    throw new Error(`the tests need systemd-journal-remote; install the package of that name (${error})`);
  }
  const libraries = [...new Bun.Glob("**/lib*.so*").scanSync(root)].map((file) => join(root, file, ".."));
  return {
    path: INSTALLED.map((file) => join(root, file)).find(existsSync) as string,
    env: { LD_LIBRARY_PATH: [...new Set(libraries)].join(":") },
  };
}

import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { $ } from "bun";
import { FORMS, ROOT } from "./compile.ts";

/** Debian's names, with those of npm's package and of Bun's target. The x64 runtime needs SSE4.2, but no AVX. */
export const ARCHITECTURES = {
  amd64: { runtime: "@oven/bun-linux-x64", cpu: "x64" },
  arm64: { runtime: "@oven/bun-linux-aarch64", cpu: "arm64" },
};

export type Architecture = keyof typeof ARCHITECTURES;

export const NATIVE: Architecture = process.arch === "arm64" ? "arm64" : "amd64";

/** Bun for a machine that this is not, from the registry, checked against the lock file. */
async function fetchRuntime(arch: Architecture): Promise<string> {
  const { runtime, cpu } = ARCHITECTURES[arch];
  const { version, integrity } = (await Bun.file(join(ROOT, "package-lock.json")).json()).packages[
    `node_modules/${runtime}`
  ];
  const cache = join(ROOT, "node_modules/.cache");
  const path = join(cache, `bun-${version}-${arch}`);
  if (existsSync(path)) return path;
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(`${path}-`);
  try {
    await Bun.write(join(work, "package.json"), JSON.stringify({ dependencies: { [runtime]: version } }));
    await $`${process.execPath} install --os=linux --cpu=${cpu} --ignore-scripts --save-text-lockfile`
      .cwd(work)
      .quiet();
    if (!(await Bun.file(join(work, "bun.lock")).text()).includes(integrity)) {
      throw new Error(`the registry's ${runtime}@${version} is not the one in package-lock.json`);
    }
    renameSync(join(work, "node_modules", runtime, "bin/bun"), path);
    return path;
  } finally {
    rmSync(work, { recursive: true });
  }
}

/** The flags that make `compile` build for `arch`. */
export async function targetFlags(arch: Architecture): Promise<string[]> {
  if (arch === NATIVE && process.platform === "linux") return FORMS.native;
  const runtime = await fetchRuntime(arch);
  return [...FORMS.bytecode, `--target=bun-linux-${ARCHITECTURES[arch].cpu}`, `--compile-executable-path=${runtime}`];
}

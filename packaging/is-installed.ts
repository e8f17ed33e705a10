import { dependencies, devDependencies } from "../package.json";

/** Exits with 1 unless every dependency is there in its pinned version. It must itself need none. */
for (const [name, pinned] of Object.entries({ ...dependencies, ...devDependencies })) {
  const manifest = Bun.file(`${import.meta.dir}/../node_modules/${name}/package.json`);
  if (!(await manifest.exists()) || !Bun.semver.satisfies((await manifest.json()).version, pinned)) process.exit(1);
}

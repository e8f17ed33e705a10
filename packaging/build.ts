import { $ } from "bun";

const outfile = process.argv[2] ?? "dist/gulp-bridge";
await $`${process.execPath} build src/cli/main.ts --compile --splitting --format=esm --bytecode --minify --no-compile-autoload-dotenv --no-compile-autoload-bunfig --outfile ${outfile}`.quiet();

import { resolve } from "node:path";
import { compile, ROOT } from "./compile.ts";

await compile(resolve(process.argv[2] ?? `${ROOT}/dist/gulp-bridge`));

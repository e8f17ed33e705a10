import { cpus, totalmem } from "node:os";
import { join } from "node:path";
import { $ } from "bun";
import { removeBinary } from "../support/binary.ts";
import { cleanUp } from "../support/scratch.ts";
import { gulpLatency, gulpTwenty } from "./gulp-live.ts";
import { gulpRate } from "./gulp-rate.ts";
import { idle } from "./idle.ts";
import { scale } from "./scale.ts";
import { Sink } from "./sink.ts";
import { throughput } from "./throughput.ts";

const PARTS = {
  throughput,
  scale,
  idle,
  "gulp-rate": gulpRate,
  "gulp-latency": gulpLatency,
  "gulp-twenty": gulpTwenty,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (chosen.some((name) => !(name in PARTS))) {
  console.error(`usage: npm run bench [-- PART...], of ${Object.keys(PARTS).join(", ")}`);
  process.exit(2);
}

async function startGulp() {
  const addresses = await $`${join(import.meta.dir, "../real-gulp/real-gulp")} up`.text();
  [, process.env.GULP_URL, process.env.OPENSEARCH_URL] = /GULP_URL=(\S+) OPENSEARCH_URL=(\S+)/.exec(addresses);
  console.log("Started a Gulp. To stop it: test/real-gulp/real-gulp down");
}

const systemd = (await $`journalctl --version`.text()).split("\n")[0];
console.log(
  `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${systemd}, Bun ${Bun.version}`,
);
const sink = new Sink();
try {
  for (const name of chosen) {
    console.log(`\n${name}`);
    if (name.startsWith("gulp") && !process.env.GULP_URL) await startGulp();
    await PARTS[name](sink);
    await cleanUp();
  }
} finally {
  await cleanUp();
  await sink.stop();
  removeBinary();
}

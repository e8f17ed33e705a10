import { test } from "bun:test";
import { soak } from "../support/soak.ts";

const minutes = Number(process.env.SOAK_MINUTES ?? 20);
const seed = Number(process.env.SOAK_SEED ?? 2);

test(
  `loses nothing, doubles nothing and keeps its memory flat through ${minutes} minutes of random faults`,
  () => soak({ seconds: minutes * 60, seed, judgeMemory: true }),
  (minutes + 10) * 60_000,
);

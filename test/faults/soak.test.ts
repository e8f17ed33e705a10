import { test } from "bun:test";
import { soak } from "../support/soak.ts";

test("loses nothing and doubles nothing through a short run of random faults", () =>
  soak({ seconds: 20, seed: 5, judgeMemory: false }));

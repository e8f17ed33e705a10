import { test } from "bun:test";
import { IS_REAL, useGulp } from "../support/gulp.ts";
import { survivesKills } from "../support/kills.ts";

const seed = Number(process.env.SOAK_SEED ?? 2);

test("delivers each event once through 200 kills under load", async () => {
  const logged = await survivesKills(await useGulp(), { kills: 200, perSecond: IS_REAL ? 200 : 2000, seed });
  console.log(`200 kills, seed ${seed}: ${logged} events, each once`);
}, 1_200_000);

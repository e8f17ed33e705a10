import { afterAll, afterEach } from "bun:test";
import { removeBinary } from "./binary.ts";
import { cleanUp } from "./scratch.ts";

afterEach(cleanUp, 120_000);
afterAll(removeBinary);

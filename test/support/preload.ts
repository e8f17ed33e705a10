import { afterAll, afterEach, setDefaultTimeout } from "bun:test";
import { removeBinary } from "./binary.ts";
import { cleanUp } from "./scratch.ts";

setDefaultTimeout(180_000);
afterEach(cleanUp, 120_000);
afterAll(removeBinary);

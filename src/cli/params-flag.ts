import { parseJson } from "../config/json-file.ts";
import { InputError } from "../system/errors.ts";
import { isObject } from "../system/objects.ts";

/** `--params`, with the command line's defaults: all that is there, and no more. */
export function readParamsFlag(text: string): Record<string, unknown> {
  const typed = parseJson(text, "--params");
  if (!isObject(typed)) throw new InputError("--params: must be an object in { }");
  if (String(typed.source).toLowerCase() === "intake") {
    throw new InputError("--params: the intake has nothing to read until the daemon runs it; use: gulp-bridge run");
  }
  return { ...typed, since: typed.since ?? "all", follow: typed.follow ?? false };
}

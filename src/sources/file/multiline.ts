import type { Multiline } from "../../events/formats/records.ts";
import { InputError, messageOf } from "../../system/errors.ts";

const MATCHED_CHARACTERS = 256;
const MAX_PROGRAM_SIZE = 2000;

/** The pattern comes from Gulp, so it runs in RE2, whose time is linear in the text, and never in JavaScript's engine. */
export async function compileMultiline(given: string | boolean | undefined): Promise<Multiline> {
  if (given === undefined || given === true || given === "true" || given === "auto") return undefined;
  if (given === false || given === "false") return false;
  const { RE2JS } = await import("re2js");
  try {
    const pattern = RE2JS.compile(RE2JS.translateRegExp(given));
    if (pattern.programSize() > MAX_PROGRAM_SIZE) throw new Error("it repeats too much");
    return (line) => pattern.test(line.slice(0, MATCHED_CHARACTERS));
  } catch (error) {
    throw new InputError(
      `multiline is not usable: ${messageOf(error)}; write it in RE2 syntax, without look-around or back-references, such as "^\\\\d{4}-"`,
    );
  }
}

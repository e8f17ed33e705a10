import { closest } from "fastest-levenshtein";
import { z } from "zod";

/** The schema inside optionals, defaults and preprocessing. */
function unwrap(schema: z.core.$ZodType): z.core.$ZodType {
  if (schema instanceof z.ZodPipe) return unwrap(schema.in instanceof z.ZodTransform ? schema.out : schema.in);
  const { def } = schema._zod;
  return "innerType" in def ? unwrap(def.innerType as z.core.$ZodType) : schema;
}

export function isScalar(schema: z.core.$ZodType): boolean {
  const inner = unwrap(schema);
  if (inner instanceof z.ZodArray) return isScalar(inner.element);
  return !(inner instanceof z.ZodObject || inner instanceof z.ZodRecord);
}

/** The keys that the object at `path` may have. */
export function keysAt(schema: z.core.$ZodType | undefined, path: readonly PropertyKey[]): string[] {
  const inner = schema && unwrap(schema);
  const [step, ...rest] = path;
  if (inner instanceof z.ZodArray) return keysAt(inner.element, rest);
  if (inner instanceof z.ZodRecord) return keysAt(inner.valueType, rest);
  if (!(inner instanceof z.ZodObject)) return [];
  return step === undefined ? Object.keys(inner.shape) : keysAt(inner.shape[String(step)], rest);
}

export const quotePath = (path: readonly PropertyKey[]): string => JSON.stringify(path.join(".").slice(0, 100));

export function describeUnknownKey(path: readonly PropertyKey[], key: string, known: string[]): string {
  const hint =
    known.length > 0 ? `; the nearest known one is "${closest(key.slice(0, 100).toLowerCase(), known)}"` : "";
  return `unknown key ${quotePath([...path, key])}${hint}`;
}

const TYPE_WORDS: Record<string, string> = {
  string: "text in quotes",
  array: "a list in [ ]",
  object: "an object in { }",
  record: "an object in { }",
};

/** Words for zod's commonest complaints that say what to write. Pass it to `safeParse` as `error`. */
export const plainWords: z.core.$ZodErrorMap = (issue) => {
  if (issue.code === "invalid_value") return `must be one of ${issue.values.join(", ")}`;
  if (issue.code !== "invalid_type") return undefined;
  const wanted = TYPE_WORDS[issue.expected] ?? `a ${issue.expected}`;
  return issue.input === undefined ? `is missing; give ${wanted}` : `must be ${wanted}`;
};

import { isObject } from "../system/objects.ts";
import type { PushedRecord } from "./dialect.ts";

/** What a service demands of one field of a record. */
export interface Rule {
  must: string;
  test(value: unknown): boolean;
  required?: boolean;
}

export const required = (rule: Rule): Rule => ({ ...rule, required: true });

export const anyText: Rule = { must: "a string", test: (value) => typeof value === "string" };
export const anyNumber: Rule = { must: "a number", test: (value) => typeof value === "number" };
export const anyObject: Rule = { must: "an object", test: isObject };

export const isoTime: Rule = {
  must: "an ISO 8601 time",
  test: (value) => typeof value === "string" && /^\d{4}-\d\d-\d\d/.test(value) && !Number.isNaN(Date.parse(value)),
};

export const textUpTo = (max: number): Rule => ({
  must: `a string of 1 to ${max} characters`,
  test: (value) => typeof value === "string" && value !== "" && (value.length <= max || [...value].length <= max),
});

export const oneOf = (names: readonly string[]): Rule => ({
  must: `one of: ${names.join(", ")}`,
  test: (value) => typeof value === "string" && names.includes(value),
});

export const listOf = (max: number, item: Rule): Rule => ({
  must: `a list of at most ${max} items, each ${item.must}`,
  test: (value) => Array.isArray(value) && value.length <= max && value.every(item.test),
});

/** The first rule that a record breaks. Null counts as absent. */
export function firstFault(record: unknown, rules: Record<string, Rule> = {}): string | undefined {
  if (record === undefined) return "not valid JSON";
  if (!isObject(record)) return "not a JSON object";
  for (const [name, rule] of Object.entries(rules)) {
    const value = record[name] ?? undefined;
    if (value === undefined && rule.required) return `${name} is required`;
    if (value !== undefined && !rule.test(value)) return `${name} must be ${rule.must}`;
  }
  return undefined;
}

export const mustBeObject = ({ value }: PushedRecord): string | undefined => firstFault(value);

/** Tells JSON from NDJSON where one content type stands for both: only NDJSON ends an object on its first line. */
export const jsonOrLines = (body: string): "json" | "ndjson" =>
  /^\s*\{[^\n]*\}[ \t\r]*\n/.test(body) ? "ndjson" : "json";

import { z } from "zod";

/** A whole number, also in quotes. */
export const integer = (min: number, max: number) => {
  const error = `must be a whole number from ${min} to ${max}`;
  return z.preprocess(
    (value) => (typeof value === "string" && /^\s*\d+\s*$/.test(value) ? Number(value) : value),
    z.int({ error }).min(min, { error }).max(max, { error }),
  );
};

export const port = integer(1, 65535);

const FLAG_WORDS = new Map(Object.entries({ true: true, yes: true, 1: true, false: false, no: false, 0: false }));

/** True or false, also in quotes. */
export const flag = z.preprocess(
  (value) => (typeof value === "string" ? (FLAG_WORDS.get(value.trim().toLowerCase()) ?? value) : value),
  z.boolean({ error: "must be true or false" }),
);

/** A list, or its only item. */
export const list = <Item extends z.ZodType>(item: Item) =>
  z.preprocess((value) => (Array.isArray(value) || value === undefined ? value : [value]), z.array(item));

export const text = z.string().trim().min(1, "must not be empty");

/** An http or https address, given without its trailing slashes. A path prefix stays. */
export const httpUrl = z
  .string()
  .trim()
  .refine((value) => {
    const url = URL.parse(value);
    return url !== null && /^https?:$/.test(url.protocol) && !(url.username || url.password || url.search || url.hash);
  }, 'must be an address such as "https://host:8080", without user, password or query')
  .transform((value) => value.replace(/\/+$/, ""));

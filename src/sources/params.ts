import { z } from "zod";
import { flag, list } from "../config/values.ts";
import { MOMENT_FORMS, parseMoment } from "./moment.ts";

const moment = z.string().refine((text) => parseMoment(text, 0) !== undefined, `must be ${MOMENT_FORMS}`);

/** The task parameters of every source. */
export const commonParams = {
  name: z.string().trim().min(1).max(200).optional(),
  mirrors: list(z.string().min(1)).default([]),
};

/** The task parameters of the sources that have a past. */
export const rangeParams = {
  since: moment.default("now"),
  until: moment.optional(),
  follow: flag.default(true),
};

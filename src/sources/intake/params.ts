import { z } from "zod";
import { text } from "../../config/values.ts";
import { commonParams } from "../params.ts";

export const intakeParams = z.strictObject({ ...commonParams, channel: text });

export type IntakeParams = z.output<typeof intakeParams>;

import type { Findings } from "../event.ts";

export interface LogLine {
  program: string;
  message: string;
  trusted?: { uid?: string; executable?: string; comm?: string; transport?: string };
}

export const securityFindings = (_line: LogLine): Findings | undefined => undefined;

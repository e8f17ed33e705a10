import type { Findings } from "../event.ts";
import { accounts } from "./accounts.ts";
import { audit } from "./audit.ts";
import { cron, crontab } from "./cron.ts";
import { kernel } from "./kernel.ts";
import { contradicts, type Origin } from "./origin.ts";
import { apt, dpkg } from "./packages.ts";
import { applyRule, type Family, type Rule } from "./rule.ts";
import { logind, pam, su } from "./sessions.ts";
import { ssh } from "./ssh.ts";
import { sudo } from "./sudo.ts";
import { coreDumps, units } from "./system.ts";

export interface LogLine {
  /** The name that the line claims: its syslog tag. */
  program: string;
  message: string;
  /** Only the journal has this. */
  trusted?: Origin;
}

/** PAM comes first: its prefix is unmistakable, and the rest of its line could be made to look like sudo's. */
export const FAMILIES: readonly Family[] = [
  ...[pam, ssh, sudo, su, logind, accounts, cron, crontab],
  ...[units, coreDumps, kernel, audit, dpkg, apt],
];

const RULES_BY_PROGRAM = new Map<string, Rule[]>();
for (const { programs, rules } of FAMILIES) {
  for (const program of programs) RULES_BY_PROGRAM.set(program, [...(RULES_BY_PROGRAM.get(program) ?? []), ...rules]);
}

export const hasRules = (program: string): boolean => RULES_BY_PROGRAM.has(program);

/** A forged line keeps its claims, marked, but must not cover what journald knows of the forger. */
function distrust({ fields, extra }: Findings): Findings {
  const claims = Object.entries(fields).filter(([name]) => !/^(?:process\.|(?:user|group)\.id$)/.test(name));
  return { fields: { ...Object.fromEntries(claims), "bridge.untrusted": true }, extra };
}

export function securityFindings({ program, message, trusted }: LogLine): Findings | undefined {
  const rules = RULES_BY_PROGRAM.get(program);
  if (!rules) return undefined;
  for (const rule of rules) {
    const match = rule.pattern.exec(message);
    if (!match) continue;
    const findings = applyRule(rule, match.groups ?? {});
    return trusted && contradicts(program, trusted, !rule.unprivileged) ? distrust(findings) : findings;
  }
  return trusted && contradicts(program, trusted, false) ? distrust({ fields: {} }) : undefined;
}

import type { Result } from "../doctor/check.ts";
import { examine } from "../doctor/examine.ts";
import { printable } from "../system/text.ts";
import { jsonLine, print } from "./output.ts";

const MARKS = { ok: "ok", skipped: "-", warning: "WARN", failed: "FAIL" };

function render({ status, check, detail, mend }: Result): string {
  const head = `${MARKS[status].padEnd(6)}${check.padEnd(14)}`;
  const lines = [...detail.split("\n"), ...(mend ? `mend: ${mend}`.split("\n") : [])];
  return `${head}${lines.map(printable).join(`\n${" ".repeat(head.length)}`)}\n`;
}

/** Fails if a check has failed; a warning does not count. */
export async function doctor(flags: { config?: string; json?: boolean }): Promise<number> {
  const checks: Result[] = [];
  for await (const result of examine(flags.config)) {
    checks.push(result);
    if (!flags.json) await print(render(result));
  }
  const failure = checks.find(({ status }) => status === "failed");
  if (flags.json) await print(jsonLine(JSON.stringify({ ok: !failure, checks })));
  if (!failure) return 0;
  return failure.check === "config" ? 2 : 1;
}

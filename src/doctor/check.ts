import { messageOf } from "../system/errors.ts";

/** What a check has found. A warning or a failure comes with what to do about it. */
export type Finding =
  | { status: "ok" | "skipped"; detail: string; mend?: undefined }
  | { status: "warning" | "failed"; detail: string; mend: string };

export type Result = Finding & { check: string };

export const ok = (detail: string): Finding => ({ status: "ok", detail });
export const skipped = (detail: string): Finding => ({ status: "skipped", detail });
export const warning = (detail: string, mend: string): Finding => ({ status: "warning", detail, mend });
export const failed = (detail: string, mend: string): Finding => ({ status: "failed", detail, mend });

/** The bridge's errors read "cause; mend". `otherwise` is the mend for one that names none. */
export function failedWith(error: unknown, otherwise: string): Finding {
  const [cause = "", ...mend] = messageOf(error).split("; ");
  return failed(cause, mend.join("; ") || otherwise);
}

const BY_WEIGHT = ["failed", "warning", "ok", "skipped"];

/** One finding for several things of a kind: those that fare worst. */
export function worstOf(findings: Finding[]): Finding {
  const status = BY_WEIGHT.find((weight) => findings.some((finding) => finding.status === weight));
  const worst = findings.filter((finding) => finding.status === status);
  const all = (key: "detail" | "mend") => [...new Set(worst.map((finding) => finding[key]))].join("; ");
  if (status === "failed" || status === "warning") return { status, detail: all("detail"), mend: all("mend") };
  return { status: status === "ok" ? "ok" : "skipped", detail: all("detail") };
}

import type { Findings } from "../event.ts";
import { type Family, type Groups, pattern, type Rule } from "./rule.ts";

const PACKAGE = "(?<package>[^ :]+)(?::(?<architecture>[^ ]+))?";

/** dpkg logs an action as it begins it, with the old version and the new. */
const step = (verb: string, versions: string): Rule => ({
  action: `package_${verb}`,
  category: "package",
  outcome: "unknown",
  pattern: pattern`^${verb} ${PACKAGE} ${versions}$`,
});

const NEW = "[^ ]+ (?<version>[^ ]+)";
const OLD = "(?<version>[^ ]+) [^ ]+";

export const dpkg: Family = {
  programs: ["dpkg"],
  rules: [step("install", NEW), step("upgrade", NEW), step("remove", OLD), step("purge", OLD)],
};

const PACKAGE_LISTS = ["Install", "Reinstall", "Upgrade", "Downgrade", "Remove", "Purge"];

function readHistory({ record = "" }: Groups): Findings {
  const lines = record.split("\n");
  const value = (key: string) => lines.find((line) => line.startsWith(`${key}: `))?.slice(key.length + 2);
  const [, user, uid] = /^([^ ]+) \((\d+)\)/.exec(value("Requested-By") ?? "") ?? [];
  return {
    fields: {
      "event.outcome": value("Error") ? "failure" : value("End-Date") && "success",
      "error.message": value("Error"),
      "process.command_line": value("Commandline"),
      "user.name": user,
      "user.id": uid,
    },
    extra: Object.fromEntries(PACKAGE_LISTS.map((key) => [`apt.${key.toLowerCase()}`, value(key)])),
  };
}

export const apt: Family = {
  programs: ["apt"],
  rules: [
    {
      action: "package_transaction",
      category: "package",
      outcome: "unknown",
      pattern: /^(?<record>(?:Start-Date|Commandline): .*)/s,
      read: readHistory,
    },
  ],
};

import { type Family, pattern, programFields, type Rule } from "./rule.ts";

export const cron: Family = {
  programs: ["CRON", "CROND", "cron", "crond"],
  rules: [
    {
      action: "cron_command",
      category: "process",
      outcome: "unknown",
      unprivileged: true,
      pattern: /^\((?<user>[^ ()]+)\) CMD \( *(?<command>[^ ].*)\)$/s,
      // A shell runs the line, so its first word is the program only where it is a plain path.
      read: ({ command = "" }) => {
        const path = /^\/[\w./+-]+(?= |$)/.exec(command)?.[0];
        return { fields: path ? programFields(path) : {} };
      },
    },
  ],
};

const table = (action: string, verb: string): Rule => ({
  action,
  category: "configuration",
  outcome: "success",
  unprivileged: true,
  pattern: pattern`^\((?<user>[^ ()]+)\) ${verb} \((?<target>[^ ()]+)\)$`,
});

export const crontab: Family = {
  programs: ["crontab"],
  rules: [table("crontab_edit", "REPLACE"), table("crontab_delete", "DELETE"), table("crontab_list", "LIST")],
};

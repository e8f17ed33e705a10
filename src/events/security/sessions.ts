import { type Family, pattern } from "./rule.ts";

const switchUser = { action: "su", category: "authentication", unprivileged: true } as const;

export const su: Family = {
  programs: ["su"],
  rules: [
    { ...switchUser, outcome: "success", pattern: /^\(to (?<effective>[^ ]+)\) (?<user>[^ ]*) on (?<terminal>[^ ]+)$/ },
    {
      ...switchUser,
      outcome: "failure",
      pattern: /^FAILED SU \(to (?<effective>.*)\) (?<user>[^ ]*) on (?<terminal>[^ ]+)$/s,
    },
    { ...switchUser, outcome: "success", pattern: /^Successful su for (?<effective>[^ ]+) by (?<user>[^ ]+)$/ },
    { ...switchUser, outcome: "failure", pattern: /^FAILED su for (?<effective>.*) by (?<user>[^ ]+)$/s },
  ],
};

export const logind: Family = {
  programs: ["systemd-logind"],
  rules: [
    {
      action: "logind_session_start",
      category: "session",
      outcome: "success",
      pattern: /^New session '?\w+'? of user '?(?<user>[^ ']+)(?:\.$|')/,
    },
    { action: "logind_session_end", category: "session", outcome: "success", pattern: /^Removed session '?\w+'?\.$/ },
  ],
};

const from = (stage: string) => String.raw`^pam_\w+\((?<service>[\w.-]+):${stage}\): `;
const ACCOUNT = "[^ (]+";

// A setuid program, such as sudo or passwd, logs under the id of the user who ran it.
const failure = { action: "pam_auth", category: "authentication", outcome: "failure", unprivileged: true } as const;
const session = { category: "session", outcome: "success", unprivileged: true } as const;

export const pam: Family = {
  programs: [
    ..."sshd sshd-session sudo sudo-rs su runuser login pkexec polkit-agent-helper-1 passwd chpasswd".split(" "),
    ..."cron CRON crond CROND atd systemd (systemd) gdm-password] lightdm sddm-helper vsftpd proftpd".split(" "),
  ],
  rules: [
    {
      ...session,
      action: "session_open",
      pattern: pattern`${from("session")}session opened for user (?<user>${ACCOUNT})(?:\(uid=\d+\))? by (?<sourceUser>${ACCOUNT})?(?:\(uid=(?<sourceUid>\d+)\))?$`,
    },
    {
      ...session,
      action: "session_close",
      pattern: pattern`${from("session")}session closed for user (?<user>[^ ]+)$`,
    },
    {
      ...failure,
      // Both names can be a stranger's. With no further `=` in them, there is one `rhost=` to choose from.
      pattern: pattern`${from("auth")}authentication failure; logname=[^ ]* uid=\d+ euid=\d+ tty=(?<terminal>[^ ]*) ruser=(?<sourceUser>[^=]*) rhost=(?<address>[^ =]*)(?: +user=(?<user>[^=]*)| *)$`,
    },
    {
      ...failure,
      pattern: pattern`${from("auth")}authentication failure;`,
      read: () => ({ fields: { "bridge.ambiguous": true } }),
    },
    {
      ...failure,
      action: "account_lock",
      pattern: pattern`${from("auth")}Consecutive login failures for user (?<user>[^ ]+) account temporarily locked`,
    },
    {
      action: "password_change",
      category: "iam",
      outcome: "success",
      unprivileged: true,
      pattern: pattern`${from("chauthtok")}password changed for (?<target>[^ ]+)$`,
    },
  ],
};

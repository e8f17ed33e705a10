import { type Family, pattern, type Rule } from "./rule.ts";

// A client chooses its user name and its certificate's id, and both can imitate the rest of the line. Where the name is
// the only such text, the peer is the last one in the line. Where more follows, the peer is the one before the first
// colon that a space follows: sshd cuts a user name at its first colon.
const PEER = String.raw`(?<address>[^ ]+) port (?<port>\d+)`;
const WHO = "(?:(?<reason>invalid user) )?";
const KEY = String.raw`(?<keyType>[A-Z][\w-]*) (?<fingerprint>[\w:+/=]+)`;
const STAGE = "(?:(?<reason>invalid user) |authenticating user |user )";
const END = String.raw`(?: \[preauth\])?$`;

const login = { action: "ssh_login", category: "authentication" } as const;
const disconnect = { action: "ssh_disconnect", category: "session", outcome: "success", unprivileged: true } as const;

const attempt = (verb: string, outcome: Rule["outcome"]): Rule[] => [
  {
    ...login,
    outcome,
    pattern: pattern`^${verb} (?<method>publickey|hostbased) for ${WHO}(?<user>[^:]*) from ${PEER} ssh2: ${KEY}(?: ID |, )`,
  },
  {
    ...login,
    outcome,
    pattern: pattern`^${verb} (?<method>[^ ]+) for ${WHO}(?<user>.*) from ${PEER}(?: ssh2)?(?:: ${KEY}|: [^ ]+)?${END}`,
  },
];

export const ssh: Family = {
  programs: ["sshd", "sshd-session", "sshd-auth"],
  rules: [
    ...attempt("Accepted", "success"),
    ...attempt("Failed", "failure"),
    {
      ...login,
      outcome: "failure",
      pattern: pattern`^Invalid user (?<user>.*) from (?<address>[^ ]+)(?: port (?<port>\d+))?${END}`,
      read: () => ({ fields: { "event.reason": "invalid user" } }),
    },
    {
      ...login,
      outcome: "failure",
      pattern: pattern`^(?:error: )?(?<reason>maximum authentication attempts exceeded) for (?:invalid user )?(?<user>.*) from ${PEER} ssh2${END}`,
    },
    {
      ...login,
      outcome: "failure",
      pattern: /^User (?<user>[^ ]+) from (?<address>[^ ]+) not allowed because (?<reason>.*)/,
    },
    {
      ...disconnect,
      pattern: pattern`^(?:Disconnected from|Connection (?:closed|reset) by) (?:${STAGE}(?<user>.*) )?${PEER}${END}`,
    },
    { ...disconnect, pattern: pattern`^Disconnecting (?:${STAGE}(?<user>[^:]*) )?${PEER}: ` },
    { ...disconnect, pattern: pattern`^(?:error: )?Received disconnect from ${PEER}:` },
    {
      action: "ssh_handshake",
      category: "network",
      outcome: "failure",
      pattern: pattern`^(?:banner exchange: Connection from|Unable to negotiate with|Did not receive identification string from) ${PEER}(?:: (?<reason>[^:.]*))?`,
    },
  ],
};

/** `event.category` by record type. Any other type is `host`. */
const TYPES: Record<string, string> = {
  process: "SYSCALL:1300 EXECVE:1309 CWD:1307 PROCTITLE:1327 USER_CMD:1123 ANOM_ABEND:1701 SECCOMP:1326 TTY:1319",
  file: "PATH:1302",
  authentication: `USER_AUTH:1100 USER_ACCT:1101 CRED_ACQ:1103 CRED_DISP:1104 USER_ERR:1109 CRED_REFR:1110
    USER_LOGIN:1112 LOGIN:1006`,
  session: "USER_START:1105 USER_END:1106 USER_LOGOUT:1113",
  iam: `USER_MGMT:1102 USER_CHAUTHTOK:1108 ADD_USER:1114 DEL_USER:1115 ADD_GROUP:1116 DEL_GROUP:1117 GRP_MGMT:1132`,
  network: "SOCKADDR:1306 ANOM_PROMISCUOUS:1700",
  configuration: "CONFIG_CHANGE:1305 NETFILTER_CFG:1325 MAC_STATUS:1404",
  driver: "KERN_MODULE:1330 BPF:1334",
  host: "SERVICE_START:1130 SERVICE_STOP:1131 SYSTEM_BOOT:1127 SYSTEM_SHUTDOWN:1128 AVC:1400",
};

/** By name, and by the number that the kernel's own log has instead. */
export const RECORD_TYPES = new Map<string, { name: string; category: string }>();
for (const [category, types] of Object.entries(TYPES)) {
  for (const type of types.split(/\s+/)) {
    const keys = type.split(":");
    for (const key of keys) RECORD_TYPES.set(key, { name: keys[0] as string, category });
  }
}

const ARCHITECTURES: Record<string, string> = {
  // x86-64
  c000003e: `open:2 socket:41 connect:42 accept:43 bind:49 listen:50 clone:56 fork:57 execve:59 kill:62 truncate:76
    ftruncate:77 rename:82 mkdir:83 rmdir:84 creat:85 link:86 unlink:87 symlink:88 chmod:90 fchmod:91 chown:92 fchown:93
    ptrace:101 setuid:105 setgid:106 mknod:133 mount:165 umount2:166 sethostname:170 init_module:175 delete_module:176
    setxattr:188 openat:257 mkdirat:258 mknodat:259 fchownat:260 unlinkat:263 renameat:264 linkat:265 symlinkat:266
    fchmodat:268 unshare:272 accept4:288 setns:308 finit_module:313 renameat2:316 memfd_create:319 bpf:321 execveat:322`,
  // ARM64
  c00000b7: `setxattr:5 mknodat:33 mkdirat:34 unlinkat:35 symlinkat:36 linkat:37 renameat:38 umount2:39 mount:40
    truncate:45 ftruncate:46 fchmod:52 fchmodat:53 fchownat:54 fchown:55 openat:56 unshare:97 init_module:105
    delete_module:106 ptrace:117 kill:129 setgid:144 setuid:146 sethostname:161 socket:198 bind:200 listen:201 accept:202
    connect:203 clone:220 execve:221 accept4:242 setns:268 finit_module:273 renameat2:276 memfd_create:279 bpf:280
    execveat:281`,
};

/** The system calls that audit rules usually watch, by `architecture:number`. */
export const SYSTEM_CALLS = new Map<string, string>();
for (const [architecture, calls] of Object.entries(ARCHITECTURES)) {
  for (const call of calls.split(/\s+/)) {
    const [name, number] = call.split(":");
    SYSTEM_CALLS.set(`${architecture}:${number}`, name as string);
  }
}

/** The keys whose values are in quotes, or else in hex because they hold a space, a quote or a control character. */
export const ENCODED_KEYS = new Set(
  "acct cmd comm cwd data dir exe file grp key name new_group ocomm path proctitle root_dir vm watch".split(" "),
);

/** Upper-case keys are auditd's own translations (`log_format = ENRICHED`). */
export const KEY_FIELDS = new Map(
  Object.entries({
    pid: "process.pid",
    ppid: "process.parent.pid",
    comm: "process.name",
    exe: "process.executable",
    cwd: "process.working_directory",
    cmd: "process.command_line",
    proctitle: "process.title",
    argc: "process.args_count",
    uid: "user.id",
    UID: "user.name",
    euid: "user.effective.id",
    EUID: "user.effective.name",
    gid: "group.id",
    GID: "group.name",
    egid: "user.effective.group.id",
    acct: "user.target.name",
    name: "file.path",
    inode: "file.inode",
    ouid: "file.uid",
    ogid: "file.gid",
    tty: "auth.terminal",
    terminal: "auth.terminal",
    auid: "auditd.auid",
    ses: "auditd.session",
    key: "auditd.key",
    nametype: "auditd.nametype",
    op: "auditd.op",
    unit: "service.name",
    ...Object.fromEntries(Array.from({ length: 8 }, (_, index) => [`a${index}`, `auditd.a${index}`])),
  }),
);

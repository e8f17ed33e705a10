import { Command, InvalidArgumentError, Option } from "commander";
import { VERSION } from "../system/version.ts";

function seconds(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("Give a whole number of seconds.");
  return Number(text);
}

function portNumber(text: string): number {
  if (!/^[1-9]\d*$/.test(text) || Number(text) > 65535) throw new InvalidArgumentError("Give a port from 1 to 65535.");
  return Number(text);
}

/** Gulp keeps only these characters of a group's name in its id. */
function groupId(text: string): string {
  if (!/^[a-z0-9_]+$/.test(text)) throw new InvalidArgumentError("Use lower-case letters, digits and _.");
  return text;
}

/** A flag that can be repeated, or given several values with commas between. */
const listOption = (flags: string, description: string, variable: string) =>
  new Option(flags, description)
    .env(variable)
    .argParser((text, before: string[] = []) => [...before, ...text.split(/\s*,\s*/).filter(Boolean)]);

const asAdministrator = (command: Command) =>
  command
    .addOption(new Option("--admin-user <name>", "a Gulp administrator; by default admin").env("GULP_ADMIN_USER"))
    .option("--admin-password-file <file>", "holds the password (- is stdin); else $GULP_ADMIN_PASSWORD, else a prompt")
    .option("--admin-token-file <file>", "holds a session token, which many hosts can share; else $GULP_ADMIN_TOKEN");

const PARAMS = ["--params <json>", "task parameters", "{}"] as const;
const STATE_DIR = ["--state-dir <folder>", "another state than the config's, such as a ship's"] as const;
const TASK = ["--task <id>", "only this task's"] as const;

/** Every command and flag. The man page and the shell completions are made from this. */
export function createProgram(finish: (status: number) => void = () => {}): Command {
  const program = new Command("gulp-bridge")
    .description("Ships this host's journal and logs to Gulp: every event exactly once, or named as missing.")
    .version(VERSION)
    .option("-c, --config <file>", "else $GULP_BRIDGE_CONFIG, ./config.json, /etc/gulp-bridge/config.json")
    .configureHelp({ showGlobalOptions: true })
    .exitOverride();

  /** A command's code is loaded only when it runs, and gives the exit status. */
  const perform =
    <Flags>(load: () => Promise<(flags: Flags) => Promise<number>>) =>
    async (_: unknown, command: Command) =>
      finish(await (await load())(command.optsWithGlobals() as Flags));

  asAdministrator(program.command("enroll"))
    .description("give this host its own Gulp account, write the config, register and start the service")
    .addOption(listOption("--url <url>", "Gulp's address, or several of one cluster", "GULP_URL"))
    .addOption(listOption("--operation <id>", "operations that the hosts' group may write to", "GULP_OPERATIONS"))
    .addOption(listOption("--analysts <group>", "groups that may start tasks on this host", "GULP_ANALYSTS"))
    .option("--group <id>", "the group of all hosts, made if it is missing", groupId, "gulp_bridge_hosts")
    .option("--name <name>", "the name in the Bridge Manager; by default the host name")
    .option("--bridge-url <url>", "where Gulp reaches this host; by default its address towards Gulp")
    .option("--port <port>", "the control port; by default 8000", portNumber)
    .option("--listen-host <address>", "the address to listen on")
    .addOption(
      new Option(
        "--outbound-only",
        "open no port, and ship the journal to each operation; for hosts behind NAT",
      ).conflicts(["bridgeUrl", "port", "listenHost"]),
    )
    .option("--ca-file <file>", "PEM certificates of the authority that signed Gulp's")
    .option("--client-cert-file <file>", "PEM certificate to present to Gulp")
    .option("--client-key-file <file>", "its private key")
    .option("--replace", "delete an earlier installation's entry with this name and address")
    .option("--no-start", "leave the service as it is")
    .action(perform(async () => (await import("./enroll.ts")).enroll));

  asAdministrator(program.command("unregister"))
    .description("undo enroll: stop the service, and remove the entry, the account and the state")
    .option("--force", "also if events are not in Gulp yet; the state is then kept")
    .action(perform(async () => (await import("./unregister.ts")).unregister));

  program
    .command("doctor")
    .description("check each link from the journal to Gulp and back, and say how to mend it")
    .option("--json", "print JSON")
    .action(perform(async () => (await import("./doctor.ts")).doctor));

  program
    .command("run")
    .description("run the bridge")
    .action(perform(async () => (await import("./run.ts")).run));

  program
    .command("preview")
    .description("print the documents that a task would send, a JSON line each")
    .option(...PARAMS)
    .action(perform(async () => (await import("./preview.ts")).preview));

  program
    .command("ship")
    .description("send what is there, and exit once all is confirmed; run it again to resume")
    .option("--operation <id>", "the Gulp operation (not needed with a relay)")
    .option(...PARAMS)
    .option("--patience <seconds>", "give up after this long in trouble without progress", seconds, 120)
    .action(perform(async () => (await import("./ship.ts")).ship));

  program
    .command("status")
    .description("show tasks, lag, spool and last errors")
    .option("--json", "print JSON")
    .option(...STATE_DIR)
    .action(perform(async () => (await import("./status.ts")).status));

  const letters = program.command("dead-letters").description("handle the events that a destination has rejected");
  const letterCommand = (name: string, description: string) =>
    letters
      .command(name)
      .description(description)
      .option(...TASK)
      .option(...STATE_DIR);
  letterCommand("list", "show them")
    .option("--json", "print JSON")
    .action(perform(async () => (await import("./dead-letters.ts")).list));
  letterCommand("export", "print each with its document, a JSON line each").action(
    perform(async () => (await import("./dead-letters.ts")).exportAll),
  );
  letterCommand("retry", "send them again").action(perform(async () => (await import("./dead-letters.ts")).retry));

  program
    .command("demo")
    .description("ship this host's journal to a built-in stand-in for Gulp, and show it")
    .option("--once", "exit at the end of the journal")
    .action(perform(async () => (await import("./demo.ts")).demo));

  return program;
}

import { Command, InvalidArgumentError } from "commander";
import { VERSION } from "../system/version.ts";

function seconds(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("Give a whole number of seconds.");
  return Number(text);
}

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

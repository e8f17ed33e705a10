import type { Command, Option } from "commander";

export interface Described {
  /** The words after the program's name: none for the program itself. */
  words: string[];
  description: string;
  options: readonly Option[];
  subcommands: readonly Command[];
}

/** The program and every command below it, in the order of `--help`. */
export function describeCommands(command: Command, words: string[] = []): Described[] {
  const { commands: subcommands } = command;
  const options = command.createHelp().visibleOptions(command);
  return [
    { words, description: command.description(), options, subcommands },
    ...subcommands.flatMap((child) => describeCommands(child, [...words, child.name()])),
  ];
}

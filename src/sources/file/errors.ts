import { codeOf, InputError, messageOf } from "../../system/errors.ts";

/** The path no longer names the file that was listed. The next listing will tell where it went. */
export class FileMoved extends Error {}

/** The file can be read, but not understood. The message says why, of "it". */
export class NotALog extends Error {}

export const notAFile = (path: string): InputError =>
  new InputError(`${path} is not a regular file; devices, pipes and sockets are not read`);

export const isAbsent = (error: unknown): boolean => codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR";

/** Whether the error concerns one file, so that the task can go on with the others. */
export const isFileFault = (error: unknown): boolean =>
  error instanceof NotALog || error instanceof InputError || (error instanceof Error && "syscall" in error);

export function describeFailure(path: string, error: unknown): string {
  if (error instanceof InputError) return error.message;
  if (codeOf(error) !== "EACCES") return `cannot read ${path}: ${messageOf(error)}`;
  return `cannot read ${path}: permission denied; give the bridge's user read access, for most logs through the group adm`;
}

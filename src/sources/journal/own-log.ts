import type { Entry } from "../../events/journal/entry.ts";
import { SLOT } from "../../events/journal/field.ts";
import { machineId, ownService, processName } from "./host.ts";

const SERVICE = "gulp-bridge.service";

/**
 * Knows the lines that the bridge wrote to its stderr, in this run or an earlier one. It looks only at fields that
 * journald sets, so a claim to be the bridge hides nothing. journalctl's own stderr goes to the bridge, not the journal.
 */
export function createOwnLogTest({ mayBeForeign }: { mayBeForeign: boolean }): (entry: Entry) => boolean {
  const [service, name, machine] = [ownService() ?? SERVICE, processName(), machineId()];
  const [pid, uid] = [`${process.pid}`, `${process.getuid?.()}`];
  const startedMicros = (Date.now() - process.uptime() * 1000 - 1000) * 1000;
  // Run from source, the executable is Bun, which other programs share.
  const executables = Bun.main.startsWith("/$bunfs/") ? [process.execPath, `${process.execPath} (deleted)`] : [];
  // journald leaves out what it could not learn before the writer ended.
  const allows = (value: string | undefined, own: string | undefined) => value === undefined || value === own;

  function isWriter(entry: Entry): boolean {
    const unit = entry.text(SLOT._SYSTEMD_UNIT);
    if (unit === SERVICE || unit === service) return true;
    if (entry.text(SLOT._UID) !== uid) return false;
    if (executables.includes(entry.text(SLOT._EXE) ?? "")) return true;
    return (
      entry.text(SLOT._PID) === pid &&
      allows(entry.text(SLOT._COMM), name) &&
      Number(entry.text(SLOT.__REALTIME_TIMESTAMP)) >= startedMicros
    );
  }

  return (entry) =>
    allows(entry.text(SLOT._TRANSPORT), "stdout") &&
    isWriter(entry) &&
    (!mayBeForeign || allows(entry.find("_MACHINE_ID"), machine));
}

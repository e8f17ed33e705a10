import { askStatus } from "../control/admin.ts";
import { Spool } from "../store/spool.ts";
import { prepareSpoolQueries } from "../store/spool-queries.ts";
import { TaskTable } from "../store/tasks.ts";
import { printable } from "../system/text.ts";
import { describeBridge, describeTask, type Health, type TaskHealth } from "../tasks/health.ts";
import { type ConfigFlags, configure } from "./context.ts";
import { jsonLine, print, table } from "./output.ts";
import { withStoredState } from "./stored-state.ts";

async function storedHealth(folder: string): Promise<Health> {
  const tasks = await withStoredState(folder, (db) => {
    const queries = prepareSpoolQueries(db);
    return new TaskTable(db).all().map((row) => describeTask(new Spool(db, queries, row)));
  });
  return { ...describeBridge(tasks ?? [], []), status: "not running", active_tasks_count: 0 };
}

const shortId = ({ id }: TaskHealth) => id.replace(/^([0-9a-f]{12})[0-9a-f]{28}$/, "$1");

function render({ status, problems, tasks, version }: Health): string {
  const head = `gulp-bridge ${version}: ${problems.length > 0 ? "degraded" : status}\n`;
  const rows = tasks.map((task) => {
    const { read, confirmed, spooled, filtered, dead_letters, gaps } = task.counts;
    const source = JSON.parse(task.param).custom_parameters?.source ?? "journal";
    const sizes = [`${Math.round(task.lag_seconds)} s`, `${Math.ceil(task.spool_bytes / 1024)} KiB`];
    const counts = [read, confirmed, spooled, filtered, dead_letters, gaps];
    return [shortId(task), task.operation_id || "(relay)", source, task.status, ...counts, ...sizes];
  });
  const header = "TASK OPERATION SOURCE STATUS READ CONFIRMED SPOOLED FILTERED DEAD GAPS LAG SPOOL".split(" ");
  const notes = [
    ...problems.filter((problem) => !tasks.some((task) => task.last_error === problem)),
    ...tasks.flatMap((task) => [
      ...(task.last_error ? [`${shortId(task)}: ${task.last_error}`] : []),
      ...Object.entries(task.mirrors).map(
        ([name, { confirmed, spooled, skipped, dead_letters, last_error }]) =>
          `${shortId(task)}: mirror ${name}: ${confirmed} confirmed, ${spooled} spooled, ${skipped} skipped, ${dead_letters} dead${last_error ? `; ${last_error}` : ""}`,
      ),
    ]),
  ];
  const body = tasks.length > 0 ? table([header, ...rows]) : "no tasks\n";
  return [head, body, notes.map((note) => `${printable(note)}\n`).join("")].filter(Boolean).join("\n");
}

/** Succeeds whenever it could tell, also of a bridge that is not running. */
export async function status(flags: ConfigFlags & { json?: boolean }): Promise<number> {
  const { state_dir } = configure(flags).config;
  const health = (await askStatus(state_dir)) ?? (await storedHealth(state_dir));
  await print(flags.json ? jsonLine(JSON.stringify(health)) : render(health));
  return 0;
}

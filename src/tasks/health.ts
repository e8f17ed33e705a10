import { PRIMARY, type Spool } from "../store/spool.ts";
import { VERSION } from "../system/version.ts";

export type TaskStatus = "ongoing" | "stopped" | "done" | "failed";

/** One destination's books. */
export interface DeliveryCounts {
  confirmed: number;
  spooled: number;
  dead_letters: number;
}

/** For every task, read = confirmed + spooled + filtered + dead_letters. */
export interface TaskCounts extends DeliveryCounts {
  read: number;
  filtered: number;
  /** Gap events among those read. */
  gaps: number;
}

export interface MirrorHealth extends DeliveryCounts {
  /** Too old for the service, or passed over when the mirror's share of the spool was full. */
  skipped: number;
  last_error: string | null;
}

export interface TaskHealth {
  id: string;
  bridge_id: string | null;
  /** `plugin_params` as JSON text. */
  param: string;
  operation_id: string;
  status: TaskStatus;
  counts: TaskCounts;
  /** How long the oldest unconfirmed event has waited. */
  lag_seconds: number;
  /** The time of the newest event read. */
  newest_event: string | null;
  spool_bytes: number;
  /** Failed attempts since the bridge started. */
  errors: number;
  /** What is wrong now, or why the task failed. */
  last_error: string | null;
  mirrors: Record<string, MirrorHealth>;
}

/** The reply of `/health_check`, and of `status --json`. */
export interface Health {
  /** `ready` only when data can flow. Gulp shows the analyst nothing else, so any other text gives the reason. */
  status: string;
  problems: string[];
  active_tasks_count: number;
  tasks: TaskHealth[];
  version: string;
}

/** What only a running bridge knows of a task. */
export interface LiveState {
  errors: number;
  /** By destination. The primary's includes the source's. */
  problems: Record<string, string | undefined>;
}

export const mirrorKey = (connection: string): string => `mirror:${connection}`;
export const mirrorName = (destination: string): string => destination.slice(mirrorKey("").length);

export function describeTask(spool: Spool, live: LiveState = { errors: 0, problems: {} }): TaskHealth {
  const { task, first } = spool;
  const countsOf = (destination: string) => {
    const { next, confirmed, dead, skipped } = spool.books(destination);
    const shed = Math.max(0, first - next);
    return { confirmed, spooled: task.events - next - shed, dead_letters: dead, skipped: skipped + shed };
  };
  const { skipped: _, ...delivered } = countsOf(PRIMARY);
  const now = Date.now();
  const waitingSince = spool.readAt(spool.books(PRIMARY).next) ?? now;
  const mirrors = spool.destinations
    .filter((destination) => destination !== PRIMARY)
    .map((key) => [mirrorName(key), { ...countsOf(key), last_error: live.problems[key] ?? null }]);
  return {
    id: task.id,
    bridge_id: task.bridgeId,
    param: JSON.stringify(task.pluginParams),
    operation_id: task.operationId,
    status: task.status,
    counts: { read: task.events + task.filtered, ...delivered, filtered: task.filtered, gaps: task.gaps },
    lag_seconds: Math.max(0, now - waitingSince) / 1000,
    newest_event: task.newest === null ? null : new Date(task.newest).toJSON(),
    spool_bytes: spool.bytesFrom(0),
    errors: live.errors,
    last_error: task.error ?? live.problems[PRIMARY] ?? null,
    mirrors: Object.fromEntries(mirrors),
  };
}

const isAtWork = ({ status, counts }: TaskHealth) =>
  status === "ongoing" || (status === "stopped" && counts.spooled > 0);

/** A task that is over does not keep others' data from flowing; nor does a mirror. */
export function describeBridge(tasks: TaskHealth[], ownProblems: (string | undefined)[]): Health {
  const all = [...ownProblems, ...tasks.map((task) => isAtWork(task) && task.last_error)];
  const problems = [...new Set(all.filter((problem) => typeof problem === "string"))];
  return {
    status: problems.length > 0 ? `degraded: ${problems[0]?.slice(0, 300)}` : "ready",
    problems,
    active_tasks_count: tasks.filter((task) => task.status === "ongoing").length,
    tasks,
    version: VERSION,
  };
}

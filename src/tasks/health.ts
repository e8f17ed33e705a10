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

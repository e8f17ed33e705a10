import { Counter, Gauge, Registry } from "prom-client";
import type { Health, MirrorHealth, TaskHealth } from "../tasks/health.ts";

type Table<Subject> = [name: string, help: string, value: (subject: Subject) => number][];

/** A name that ends in `_total` is a counter. */
const OF_TASK: Table<TaskHealth> = [
  ["events_read_total", "Events read from the source.", (task) => task.counts.read],
  ["events_confirmed_total", "Events that Gulp or the relay has confirmed.", (task) => task.counts.confirmed],
  ["events_filtered_total", "Events read and left out on purpose.", (task) => task.counts.filtered],
  ["gaps_total", "Gap events: places where events may be missing.", (task) => task.counts.gaps],
  ["errors_total", "Failed attempts to spool or deliver.", (task) => task.errors],
  ["events_spooled", "Events that wait in the spool.", (task) => task.counts.spooled],
  ["dead_letters", "Events that Gulp has rejected.", (task) => task.counts.dead_letters],
  ["lag_seconds", "How long the oldest unconfirmed event has waited.", (task) => task.lag_seconds],
  ["spool_bytes", "Compressed size of the task's spool.", (task) => task.spool_bytes],
  ["task_ongoing", "1 while the task runs.", (task) => Number(task.status === "ongoing")],
  ["task_failed", "1 if the task has failed.", (task) => Number(task.status === "failed")],
];

const OF_MIRROR: Table<MirrorHealth> = [
  ["mirror_events_confirmed_total", "Events that the mirror has taken.", (mirror) => mirror.confirmed],
  ["mirror_events_skipped", "Events too old for the mirror, or past its share.", (mirror) => mirror.skipped],
  ["mirror_events_spooled", "Events that wait for the mirror.", (mirror) => mirror.spooled],
  ["mirror_dead_letters", "Events that the mirror has refused.", (mirror) => mirror.dead_letters],
];

/** The health in Prometheus's text form. */
export async function renderMetrics(health: Health, spoolMaxBytes: number): Promise<Response> {
  const registry = new Registry();
  const add = <Subject>(table: Table<Subject>, subjects: [labels: Record<string, string>, subject: Subject][]) => {
    for (const [name, help, value] of table) {
      const labelNames = Object.keys(subjects[0]?.[0] ?? {});
      const options = { name: `gulp_bridge_${name}`, help, labelNames, registers: [registry] };
      const metric = name.endsWith("_total") ? new Counter(options) : new Gauge(options);
      if (subjects.length === 0) metric.remove({});
      for (const [labels, subject] of subjects) metric.inc(labels, value(subject));
    }
  };
  const labelsOf = (task: TaskHealth) => ({ task: task.id, operation: task.operation_id });
  add([["info", "The version.", () => 1]], [[{ version: health.version }, health]]);
  add(
    [
      ["ready", "1 when data can flow.", () => Number(health.status === "ready")],
      ["spool_max_bytes", "The spool's limit.", () => spoolMaxBytes],
    ],
    [[{}, health]],
  );
  add(
    OF_TASK,
    health.tasks.map((task) => [labelsOf(task), task]),
  );
  add(
    OF_MIRROR,
    health.tasks.flatMap((task) =>
      Object.entries(task.mirrors).map(([mirror, counts]): [Record<string, string>, MirrorHealth] => [
        { ...labelsOf(task), mirror },
        counts,
      ]),
    ),
  );
  return new Response(await registry.metrics(), { headers: { "content-type": registry.contentType } });
}

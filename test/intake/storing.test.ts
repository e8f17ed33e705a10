import { afterEach, expect, setSystemTime, test } from "bun:test";
import { ConflictError, InputError } from "../../src/system/errors.ts";
import { waitFor } from "../support/wait.ts";
import { KEY, openIntake } from "./harness.ts";

const LINE = '{"time": "2026-03-01T12:00:00Z", "message": "same"}';
const sequences = (intake) => intake.documents.map((document) => document["event.sequence"]);

afterEach(() => setSystemTime());

test("answers only once the batch is on disk, and lets waiting requests share a commit", async () => {
  await using intake = await openIntake();
  const commit = Promise.withResolvers();
  intake.spool.held = commit.promise;
  let answers = 0;
  const posts = Array.from({ length: 40 }, () => intake.post("/ingest", LINE).finally(() => answers++));
  await waitFor(() => intake.spool.waiting);
  await fetch(intake.url);
  expect(answers).toBe(0);
  commit.resolve();
  expect((await Promise.all(posts)).map(({ status }) => status)).toEqual(Array(40).fill(200));
  expect(intake.documents).toHaveLength(40);
  expect(intake.spool.batches.length).toBeLessThan(10);
});

test("a failed commit is a 503, and does not use up the idempotency key", async () => {
  await using intake = await openIntake();
  intake.spool.broken = true;
  const post = () => intake.post("/ingest", LINE, { "idempotency-key": "a" });
  expect((await Promise.all([post(), post()])).map(({ status }) => status)).toEqual([503, 503]);
  intake.spool.broken = false;
  expect(await (await post()).json()).toEqual({ accepted: 1 });
  expect(intake.documents).toHaveLength(1);
});

test("a full spool is a 429 with Retry-After, also for requests that were waiting", async () => {
  await using intake = await openIntake();
  const commit = Promise.withResolvers();
  intake.spool.held = commit.promise;
  const first = intake.post("/ingest", "first");
  await waitFor(() => intake.spool.waiting);
  const waiting = intake.post("/ingest", "waiting");
  await fetch(intake.url);
  intake.spool.full = true;
  commit.resolve();
  expect((await first).status).toBe(200);
  for (const response of [await waiting, await intake.post("/ingest", "late")]) {
    expect([response.status, response.headers.get("retry-after")]).toEqual([429, "5"]);
  }
  expect(intake.messages).toEqual(["first"]);
});

test.each(["Idempotency-Key", "x-event-id"])("concurrent repeats of an %s are stored once", async (header) => {
  await using intake = await openIntake();
  const post = () => intake.post("/ingest", LINE, { [header]: "a" }).then((response) => response.json());
  const replies = [...(await Promise.all(Array.from({ length: 20 }, post))), await post()];
  expect(replies.filter((reply) => !reply.repeat)).toEqual([{ accepted: 1 }]);
  expect(intake.documents).toHaveLength(1);
});

test("an idempotency key holds for one channel and one day", async () => {
  await using intake = await openIntake({ channels: { apps: { key: KEY }, other: { key: "other" } } });
  const post = (key) => intake.post("/ingest", LINE, { "idempotency-key": "a", authorization: `Bearer ${key}` });
  await post(KEY);
  await post("other");
  setSystemTime(Date.now() + 23 * 3_600_000);
  await post(KEY);
  expect(intake.documents.map((document) => document["bridge.source"])).toEqual(["apps", "other"]);
  setSystemTime(Date.now() + 2 * 3_600_000);
  await post(KEY);
  expect(intake.documents).toHaveLength(3);
});

test("equal lines are distinct events, also after lost state and after the clock stepped back", async () => {
  const seen = [];
  let position = "0";
  for (const [keepsState, clockStep] of [
    [false, 0],
    [false, 1000],
    [true, -3_600_000],
  ]) {
    setSystemTime(Date.now() + clockStep);
    await using intake = await openIntake({ idle: true });
    intake.read(intake.createSource("apps"), keepsState ? position : "0");
    await intake.post("/ingest", `${LINE}\n${LINE}`);
    await intake.post("/ingest", LINE);
    seen.push(...sequences(intake));
    position = intake.spool.batches.at(-1).position;
  }
  expect(seen).toHaveLength(9);
  expect(seen).toEqual([...new Set(seen)].sort((a, b) => a - b));
});

test("a channel takes pushes from a task's begin to its stop, and 503 is the answer outside that", async () => {
  await using intake = await openIntake({ idle: true });
  expect((await intake.post("/ingest", "before")).status).toBe(503);
  const source = intake.createSource("apps", { name: "named" });
  const position = await source.begin();
  const early = intake.post("/ingest", "early");
  await fetch(intake.url);
  const stop = intake.read(source, position);
  expect((await early).status).toBe(200);
  await stop();
  expect((await intake.post("/ingest", "after")).status).toBe(503);
  expect(intake.documents).toMatchObject([{ message: "early", "bridge.source": "named" }]);
});

test("a channel has one task at a time", async () => {
  await using intake = await openIntake({ idle: true });
  const stop = await intake.startTask();
  await expect(intake.startTask()).rejects.toBeInstanceOf(ConflictError);
  expect((await intake.post("/ingest", "first task")).status).toBe(200);
  await stop();
  await intake.startTask();
  expect((await intake.post("/ingest", "second task")).status).toBe(200);
});

test("a task cannot name a channel that the config lacks", async () => {
  await using intake = await openIntake();
  expect(() => intake.createSource("constructor")).toThrow(InputError);
  expect(() => intake.createSource("web")).toThrow(/\(apps\)/);
});

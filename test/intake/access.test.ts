import { expect, test } from "bun:test";
import { intakeSchema } from "../../src/config/intake.ts";
import { startIntake } from "../../src/sources/intake/server.ts";
import { InputError } from "../../src/system/errors.ts";
import { scratchFolder } from "../support/scratch.ts";
import { KEY, memoryLog, openIntake } from "./harness.ts";

test.each(["", "Bearer", "Bearer wrong", `Bearer ${KEY}x`, `Bearer ${KEY.slice(0, -1)}`, KEY])(
  "Authorization %j gets 401, even without a task",
  async (authorization) => {
    await using intake = await openIntake({ idle: true });
    const response = await intake.post("/ingest", "line", { authorization });
    expect(response.status).toBe(401);
    expect((await response.text()) + intake.log.lines).not.toContain(KEY.slice(0, -1));
  },
);

test("the key picks the channel and its dialect, and opens no other", async () => {
  await using intake = await openIntake({
    channels: {
      apps: { key: KEY },
      timber: { key: "timber", dialect: "Timberlogs" },
      hosts: { key: "h", dialect: "bridge" },
    },
  });
  const logs = '{"logs": [{"level": "info", "message": "hello", "source": "a", "environment": "production"}]}';
  const json = { "content-type": "application/json" };
  expect((await intake.post("/v1/logs", logs, { ...json, authorization: "bearer timber" })).status).toBe(200);
  expect((await intake.post("/v1/logs", logs, json)).status).toBe(400);
  expect((await intake.post("/ingest", logs, { authorization: "Bearer h" })).status).toBe(401);
  expect((await intake.post("/relay", logs)).status).toBe(401);
  expect(intake.documents).toMatchObject([{ "bridge.source": "timber", message: "hello" }]);
});

test("an unknown path is a 404, and a wrong method a 405", async () => {
  await using intake = await openIntake();
  expect((await intake.post("/elsewhere", "line")).status).toBe(404);
  const response = await fetch(`${intake.url}/ingest`);
  expect([response.status, response.headers.get("allow")]).toEqual([405, "POST, PUT"]);
});

test.each([
  [{ a: { key: "secret", dialect: "splunk" } }, /channels\.a\.dialect.*generic, bridge.*dynatrace/],
  [{ a: {} }, /channels\.a has no key/],
  [{ a: { key: "secret" }, b: { key: "secret" } }, /channels\.a and intake\.channels\.b have the same key/],
  [{ a: { key: "secret", dialect: "bridge", hosts: { web: { key: "secret" } } } }, /the same key/],
  [{ a: { dialect: "bridge", hosts: { web: {} } } }, /hosts\.web has no key/],
  [{ a: { hosts: { web: { key: "secret" } } } }, /"dialect": "bridge"/],
  [{ a: { key: "secret\nsecret" } }, /one line of ASCII/],
  [{ a: { key: "secret", timezone: "Mars" } }, /timezone/],
])("does not start with the channels %j", async (channels, message) => {
  const error = await openIntake({ channels }).catch((error) => error);
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).toMatch(message);
  expect(error.message).not.toContain("secret");
});

test("says which port is taken", async () => {
  await using first = await openIntake();
  const config = { intake: intakeSchema.parse({ port: first.port, channels: {} }) };
  await expect(startIntake({ config, log: memoryLog() })).rejects.toThrow(
    `127.0.0.1:${first.port}: the port is in use`,
  );
});

test("refuses TLS files that hold no certificate", async () => {
  const file = `${scratchFolder()}/not.pem`;
  await Bun.write(file, "not a certificate");
  await expect(openIntake({ tls: { cert_file: file, key_file: file } })).rejects.toThrow(/intake\.tls needs/);
});

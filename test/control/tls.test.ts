import { expect, test } from "bun:test";
import { createServer } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { configFor, TestBridge } from "../support/bridge.ts";
import { useStandIn } from "../support/gulp.ts";
import { expectExactly, NumberedJournal } from "../support/numbered.ts";
import { answer, FaultProxy } from "../support/proxy.ts";
import { afterTest, freePort, scratchFolder } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";

/** A private authority, and a certificate from it for each side. */
function certificates() {
  const folder = scratchFolder();
  const make = (name, ...more) => {
    const [cert, key] = [join(folder, `${name}.pem`), join(folder, `${name}.key`)];
    const request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" ");
    const { success, stderr } = Bun.spawnSync([
      ...request,
      "-subj",
      `/CN=${name}`,
      "-keyout",
      key,
      "-out",
      cert,
      ...more,
    ]);
    if (!success) throw new Error(`${stderr}`);
    return { cert, key };
  };
  const ca = make("authority");
  const signed = ["-CA", ca.cert, "-CAkey", ca.key, "-addext", "subjectAltName=IP:127.0.0.1"];
  return { ca: ca.cert, server: make("server", ...signed), client: make("client", ...signed) };
}

/** Gulp behind HTTPS, for clients with a certificate only. */
function secured(gulp, { ca, server }) {
  const tls = { cert: Bun.file(server.cert), key: Bun.file(server.key), ca: Bun.file(ca) };
  const front = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    tls: { ...tls, requestCert: true, rejectUnauthorized: true },
    async fetch(request) {
      const { pathname, search } = new URL(request.url);
      const { method, headers } = request;
      return fetch(gulp.url + pathname + search, { method, headers, body: request.body && (await request.bytes()) });
    },
  });
  afterTest(() => front.stop(true));
  return `https://127.0.0.1:${front.port}`;
}

async function setUp() {
  const gulp = useStandIn();
  const journal = new NumberedJournal();
  await journal.log(10);
  const operation = await gulp.createOperation();
  const account = await gulp.createAccount({ operations: [operation] });
  const local = { bridge_url: undefined, gulp_context_id: "web1", tasks: [{ operation, params: journal.params }] };
  const run = (config, env = {}) => new TestBridge(configFor(gulp, account, { ...local, ...config }), env).start();
  return { gulp, journal, run, expectShipped: () => expectExactly(gulp, operation, journal.count) };
}

const problemOf = (bridge) => waitFor(async () => (await bridge.health()).problems[0]);

test("verifies Gulp by default, trusts a private authority, and presents a client certificate", async () => {
  const { gulp, run, expectShipped } = await setUp();
  const files = certificates();
  const url_server = secured(gulp, files);
  const client = { client_cert_file: files.client.cert, client_key_file: files.client.key };
  expect(await problemOf(await run({ url_server, tls: client }))).toMatch(/certificate/i);
  expect(await problemOf(await run({ url_server, tls: { ca_file: files.ca } }))).toContain("cannot reach Gulp");
  await run({ url_server, tls: { ca_file: files.ca, ...client } });
  await expectShipped();
});

test("goes through HTTPS_PROXY, but not to a host in NO_PROXY", async () => {
  const { gulp, journal, run, expectShipped } = await setUp();
  const files = certificates();
  const url_server = secured(gulp, files);
  const tls = { ca_file: files.ca, client_cert_file: files.client.cert, client_key_file: files.client.key };
  const tunnels = [];
  const proxy = createServer().on("connect", (request, socket) => {
    tunnels.push(request.url);
    const target = connect(Number(new URL(url_server).port), "127.0.0.1", () =>
      socket.write("HTTP/1.1 200 OK\r\n\r\n"),
    );
    for (const end of [socket, target]) end.on("error", () => {});
    socket.pipe(target).pipe(socket);
  });
  const port = freePort();
  proxy.listen(port, "127.0.0.1");
  afterTest(() => proxy.close());
  const HTTPS_PROXY = `http://127.0.0.1:${port}`;

  const direct = await run({ url_server, tls }, { HTTPS_PROXY, NO_PROXY: "127.0.0.1" });
  await expectShipped();
  await direct.stop();
  expect(tunnels).toEqual([]);
  await journal.log(10);
  const bridge = await run({ url_server, tls }, { HTTPS_PROXY, HTTP_PROXY: HTTPS_PROXY });
  await expectShipped();
  expect(tunnels).toContain(new URL(url_server).host);
  expect((await bridge.cli("status")).stdout).toContain(": ready");
});

test("serves the control API over HTTPS", async () => {
  const { gulp, run } = await setUp();
  const { ca, server } = certificates();
  const bridge = await run({ bridge_url: "https://127.0.0.1", tls: { cert_file: server.cert, key_file: server.key } });
  const { bridge_token } = await waitFor(() => gulp.findBridge(bridge.id));
  const call = { method: "POST", headers: { authorization: `Bearer ${bridge_token}` }, tls: { ca: Bun.file(ca) } };
  expect((await fetch(`${bridge.url}/health_check`, call)).status).toBe(200);
  await expect(fetch(`${bridge.url.replace("https", "http")}/health_check`, call)).rejects.toThrow();
});

test("fails over between the addresses of one cluster", async () => {
  const { gulp, journal, run, expectShipped } = await setUp();
  const [first, second] = [await FaultProxy.start(gulp.url), await FaultProxy.start(gulp.url)];
  await run({ url_server: [first.url, second.url] });
  await expectShipped();
  expect(second.seen).toEqual([]);
  await first.down();
  await journal.log(10);
  await expectShipped();
  await first.up();
  second.fault = answer(503);
  await journal.log(10);
  await expectShipped();
});

test("never follows a redirect with its credentials", async () => {
  const { gulp, run } = await setUp();
  const [front, elsewhere] = [await FaultProxy.start(gulp.url), await FaultProxy.start(gulp.url)];
  front.fault = answer(307, "", { location: `${elsewhere.url}/login` });
  expect(await problemOf(await run({ url_server: front.url }))).toContain("answered 307");
  expect(elsewhere.seen).toEqual([]);
});

test("warns once when a secret would cross a network in clear, and not on loopback", async () => {
  const { run, expectShipped } = await setUp();
  // No task uses the connection, so nothing is sent there.
  const connections = { siem: { service: "bronto", url: "http://siem.invalid", key: "k" } };
  const exposed = await run({ connections });
  await expectShipped();
  await exposed.stop();
  expect(exposed.log.match(/in clear at .*/g)).toEqual(["in clear at http://siem.invalid; use https"]);
});

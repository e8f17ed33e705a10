import { expect, test } from "bun:test";
import zlib from "node:zlib";
import { TestBridge } from "../support/bridge.ts";
import { useStandIn } from "../support/gulp.ts";
import { expectExactly, NumberedJournal } from "../support/numbered.ts";
import { eventually } from "../support/wait.ts";
import { selfSigned, startCollector } from "./collector.ts";

test("the trimmed binary still has every decompressor", async () => {
  const gulp = useStandIn();
  const { operation, url } = await startCollector(gulp, { apps: { key: "k" } });
  const codecs = {
    br: zlib.brotliCompressSync,
    deflate: zlib.deflateSync,
    gzip: zlib.gzipSync,
    zstd: zlib.zstdCompressSync,
  };
  for (const [name, compress] of Object.entries(codecs)) {
    const headers = { authorization: "Bearer k", "content-encoding": name };
    expect((await fetch(`${url}/ingest`, { method: "POST", headers, body: compress(name) })).status).toBe(200);
  }
  expect((await gulp.waitForEvents(operation, 4)).map(({ message }) => message).sort()).toEqual(Object.keys(codecs));
});

test("a host sends to a relay over TLS only once it trusts the certificate", async () => {
  const gulp = useStandIn();
  const tls = await selfSigned();
  const { operation, url } = await startCollector(gulp, { fleet: { dialect: "bridge", key: "k" } }, { tls });
  const journal = new NumberedJournal();
  await journal.log(5);
  const config = { relay: { url, key: "k" }, flush_interval_ms: 20, allow_paths: [journal.directory] };
  const host = await new TestBridge({ ...config, tasks: [{ params: journal.params }] }).start();
  await eventually(async () => expect((await host.task()).last_error).toMatch(/certificate/));
  await host.kill();
  host.configure({ tls: { ca_file: tls.cert_file } });
  await host.start();
  await expectExactly(gulp, operation, 5);
});

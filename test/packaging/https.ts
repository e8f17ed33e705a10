import { join } from "node:path";
import { $ } from "bun";
import { afterTest, scratchFolder } from "../support/scratch.ts";

/** Serves HTTPS on loopback until the test ends. `cert` is the path of its self-signed certificate. */
export async function serveHttps(fetch: (request: Request) => Response | Promise<Response>) {
  const folder = scratchFolder();
  const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  await $`openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=gulp -keyout ${key} -out ${cert} -addext subjectAltName=IP:127.0.0.1`.quiet();
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    idleTimeout: 120,
    tls: { cert: Bun.file(cert), key: Bun.file(key) },
    fetch,
  });
  afterTest(() => server.stop(true));
  return { url: server.url.origin, cert };
}

import { join } from "node:path";
import { buildDeb } from "../../packaging/deb.ts";
import { NATIVE } from "../../packaging/runtimes.ts";
import { ROOT } from "../support/binary.ts";
import { freePort } from "../support/scratch.ts";
import { Container } from "./container.ts";

const TEST_DEBS = join(ROOT, "node_modules/.cache/test-debs");

let built: Promise<string> | undefined;

/** The package for this machine: `$TEST_DEB`, or else one that is built once for this run. */
export function testDeb(): Promise<string> {
  if (process.env.TEST_DEB) return Promise.resolve(process.env.TEST_DEB);
  built ??= buildDeb({ arch: NATIVE, folder: TEST_DEBS, quick: true });
  return built;
}

/** A booted container with the package installed. */
export async function installedHost(): Promise<Container> {
  const deb = await testDeb();
  const container = await Container.boot();
  await container.install(deb).catch(async (error) => {
    await container.remove();
    throw error;
  });
  return container;
}

/** Runs `gulp-bridge enroll` inside. Gives the bridge as `gulp.startTask` takes it. */
export async function enroll(container: Container, gulp, operation: string, flags = "") {
  const port = freePort();
  await gulp.admin.call("GET", "/user_session_keepalive");
  const command = `gulp-bridge enroll --url ${gulp.url} --operation ${operation} --port ${port} ${flags}`;
  const output = await container.sh(command, { env: { GULP_ADMIN_TOKEN: gulp.admin.token } });
  return { id: Bun.SHA1.hash(`${container.name}http://127.0.0.1:${port}`, "hex"), port, output };
}

import { expect, test } from "bun:test";
import { readdirSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { $ } from "bun";
import { VERSION } from "../../src/system/version.ts";
import { cleanEnvironment, ROOT } from "../support/binary.ts";
import { afterTest, freePort, scratchFolder } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";

/** A user's environment on a host whose only JavaScript tools are `tools`, by name and path. */
function hostWith(tools: Record<string, string>) {
  const PATH = scratchFolder();
  const others = readdirSync("/usr/bin").filter((name) => !/^(node|nodejs|npm|npx|bun|bunx)$/.test(name));
  for (const name of others) symlinkSync(join("/usr/bin", name), join(PATH, name));
  for (const [name, path] of Object.entries(tools)) symlinkSync(realpathSync(path), join(PATH, name));
  const inherited = Object.entries(cleanEnvironment()).filter(
    ([name]) => !/^npm_(?!config_(registry|cafile))/.test(name),
  );
  return { ...Object.fromEntries(inherited), PATH };
}

const onlyNode = () => hostWith({ node: Bun.which("node"), npm: Bun.which("npm") });
const onlyBun = () => hostWith({ bun: process.execPath });

/** A repository with the files of the working tree, committed or not. */
async function freshClone(): Promise<string> {
  const clone = scratchFolder();
  await $`git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C ${clone}`
    .cwd(ROOT)
    .quiet();
  await $`git init -q && git add . && git -c user.name=test -c user.email=test@example.org commit -qm test`.cwd(clone);
  return clone;
}

const SOURCES = {
  "npm pack's tarball": async (clone, env) =>
    join(clone, (await $`npm pack --silent`.cwd(clone).env(env).text()).trim()),
  "a git URL": async (clone) => `git+file://${clone}`,
};

test.each(Object.keys(SOURCES))("npm install -g from %s gives a command that works anywhere", async (source) => {
  const [prefix, elsewhere, env] = [scratchFolder(), scratchFolder(), onlyNode()];
  await $`npm install -g --prefix ${prefix} ${await SOURCES[source](await freshClone(), env)}`
    .cwd(elsewhere)
    .env(env)
    .quiet();
  writeFileSync(join(elsewhere, "bunfig.toml"), 'preload = ["./preload.js"]');
  writeFileSync(join(elsewhere, "preload.js"), 'console.log("preloaded")');
  writeFileSync(join(elsewhere, ".env"), "GULP_BRIDGE_CONFIG=from-dotenv.json");
  const run = (...args) => $`${prefix}/bin/gulp-bridge ${args}`.cwd(elsewhere).env(env).quiet();
  expect(await run("--version").text()).toBe(`${VERSION}\n`);
  expect(`${(await run("status").nothrow()).stderr}`).toContain("no config at");
  expect(await run("demo", "--once").text()).toMatch(/-- ([1-9]\d*) read, \1 confirmed/);
});

test.each([
  ["npm", onlyNode, ["npm", "start", "--"]],
  ["bun", onlyBun, ["bun", "run", "start"]],
])(
  "with only %s, start sets a fresh clone up, and runs the demo or the bridge until a signal",
  async (_, host, start) => {
    const [cwd, env] = [await freshClone(), host()];
    expect(await $`${start} --once`.cwd(cwd).env(env).text()).toMatch(/-- ([1-9]\d*) read, \1 confirmed/);
    await $`${start[0]} run test -- test/packaging/config-schema.test.ts`.cwd(cwd).env(env).quiet();
    expect(await $`git status --porcelain`.cwd(cwd).text()).toBe("");

    writeFileSync(
      join(cwd, "config.json"),
      JSON.stringify({ url_server: `http://127.0.0.1:${freePort()}`, token: "t" }),
    );
    const child = Bun.spawn(start, { cwd, env, stdout: "ignore", stderr: Bun.file(join(cwd, "log")) });
    afterTest(() => child.kill());
    const log = () => Bun.file(join(cwd, "log")).text();
    await waitFor(async () => (await log()).includes("running without a control port"));
    child.kill("SIGTERM");
    expect([await child.exited, await log()]).toEqual([0, expect.stringContaining("stopping")]);
  },
);

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./compile.ts";

const read = (...path: string[]) => readFileSync(join(ROOT, ...path), "utf8").trim();

/** Debian keeps this long licence in one place, and packages point there. */
const APACHE = "The Apache License 2.0 is in /usr/share/common-licenses/Apache-2.0.";

/** For a package that ships no licence file: the notices at the top of its sources. */
function sourceHeaders(inputs: string[]): string[] {
  const headers = inputs.map(
    (input) =>
      /^(?:\/\/.*\n)+/
        .exec(read(input))?.[0]
        .replace(/^\/\/ ?/gm, "")
        .trim() ?? "",
  );
  return [...new Set(headers)].filter((header) => /copyright/i.test(header)).sort();
}

function notice(folder: string, inputs: string[]): string {
  const { name, version, license, author } = JSON.parse(read(folder, "package.json"));
  if (typeof license !== "string") throw new Error(`${name} is bundled, but names no licence`);
  const files = readdirSync(join(ROOT, folder)).sort();
  const texts = (pattern: RegExp) => files.filter((file) => pattern.test(file)).map((file) => read(folder, file));
  const own = license === "Apache-2.0" ? [] : texts(/^(licen[cs]e|copying)/i);
  const terms = [
    ...(own.length > 0 ? own : sourceHeaders(inputs.filter((input) => input.startsWith(`${folder}/`)))),
    ...(license.includes("Apache-2.0") ? [APACHE] : []),
  ];
  if (terms.length === 0) throw new Error(`${name} is bundled, but holds no text of its licence (${license})`);
  const by = author ? `, by ${author.name ?? author}` : "";
  return [`${name} ${version} (${license})${by}`, ...terms, ...texts(/^notice/i)].join("\n\n");
}

/** The package's copyright file. `inputs` are the source files that the bundler read. */
export function copyright(inputs: string[]): string {
  const folders = inputs.map((input) => /node_modules\/(?:.*\/node_modules\/)?(?:@[^/]+\/)?[^/]+/.exec(input)?.[0]);
  const bundled = [...new Set(folders)].filter((folder) => folder !== undefined).sort();
  const parts = [
    `gulp-bridge\n\n${read("LICENSE")}\n\nThe executable also holds the following.`,
    read("packaging/debian/runtime-licences").replaceAll("@BUN@", Bun.version),
    ...bundled.map((folder) => notice(folder, inputs)),
  ];
  return `${parts.join(`\n\n${"-".repeat(78)}\n`)}\n`.replaceAll("\r", "");
}

import { readFileSync } from "node:fs";
import type { Config } from "../config/schema.ts";

/**
 * What every request to Gulp or a relay needs. A redirect is never followed, since it would take the credentials
 * along. `fetch` itself obeys HTTPS_PROXY, HTTP_PROXY and NO_PROXY.
 */
export function fetchOptions({ tls }: Pick<Config, "tls">): Pick<BunFetchRequestInit, "tls" | "redirect"> {
  const read = (path: string | undefined) => path && readFileSync(path, "utf8");
  return {
    redirect: "manual",
    tls: {
      ca: read(tls.ca_file),
      cert: read(tls.client_cert_file),
      key: read(tls.client_key_file),
      rejectUnauthorized: tls.verify,
    },
  };
}

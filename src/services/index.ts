import { type Connection, SERVICE_OPTIONS } from "../config/connection.ts";
import { InputError } from "../system/errors.ts";
import type { Profile } from "./profile.ts";
import { bronto } from "./profiles/bronto.ts";
import { demandFlow } from "./profiles/demandflow.ts";
import { dynatrace } from "./profiles/dynatrace.ts";
import { guardian } from "./profiles/guardian.ts";
import { logRack } from "./profiles/lograck.ts";
import { saw } from "./profiles/saw.ts";
import { strix } from "./profiles/strix.ts";
import { timberlogs } from "./profiles/timberlogs.ts";

const PROFILES = [bronto, demandFlow, dynatrace, guardian, logRack, saw, strix, timberlogs];

export const SERVICES: ReadonlyMap<string, Profile> = new Map(
  PROFILES.map((profile) => [profile.title.toLowerCase(), profile]),
);

export const SERVICE_NAMES = [...SERVICES.keys()];

export function findService(name: string): Profile {
  const profile = SERVICES.get(name.toLowerCase());
  if (profile) return profile;
  throw new InputError(`unknown service ${JSON.stringify(name)}; use one of: ${SERVICE_NAMES.join(", ")}`);
}

/** The connection's service. Throws `InputError` if the connection cannot work, whatever the service would say. */
export function checkConnection(name: string, connection: Connection): Profile {
  const profile = findService(connection.service);
  const fault = (text: string) => new InputError(`connection ${JSON.stringify(name)} ${text}`);
  const foreign = SERVICE_OPTIONS.find(
    (option) =>
      connection[option] !== undefined && !profile.options.some((own) => option.replace(/_file$/, "") === own),
  );
  if (foreign) {
    const own = profile.options.join(", ") || "none";
    throw fault(`sets ${foreign}, which ${profile.title} does not have; its own options are: ${own}`);
  }
  const keys = [connection.key, connection.query_token].filter((key) => key !== undefined);
  if (keys.length === 0) throw fault("has no key; set key or key_file");
  if (keys.some((key) => /[^ -~]/.test(key))) throw fault("has a key that is not one line of plain ASCII");
  return profile;
}

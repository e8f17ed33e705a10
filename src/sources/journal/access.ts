import { resolveAllowed } from "../allowed-path.ts";
import { type Listing, type Location, listFiles } from "./files.ts";

/** Finds a task's journal. A link within `directory` must not lead outside `allowPaths` either. */
export function confine(
  { directory, namespace }: Location,
  allowPaths: readonly string[] | undefined,
): { location: Location; listing: Listing } {
  const location = { directory: directory && resolveAllowed(directory, allowPaths), namespace };
  const listing = listFiles(location);
  if (directory) for (const { path } of [...listing.files, ...listing.headless]) resolveAllowed(path, allowPaths);
  return { location, listing };
}

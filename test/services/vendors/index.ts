export { Bronto } from "./bronto.ts";
export { DemandFlow } from "./demandflow.ts";
export { Dynatrace } from "./dynatrace.ts";
export { Guardian } from "./guardian.ts";
export { LogRack } from "./lograck.ts";
export { SAW } from "./saw.ts";
export { Strix } from "./strix.ts";
export { Timberlogs } from "./timberlogs.ts";

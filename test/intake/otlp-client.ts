import { OTLPLogExporter as JsonExporter } from "@opentelemetry/exporter-logs-otlp-http";
import { OTLPLogExporter as ProtobufExporter } from "@opentelemetry/exporter-logs-otlp-proto";
import { resourceFromAttributes } from "@opentelemetry/resources";
import { BatchLogRecordProcessor, LoggerProvider } from "@opentelemetry/sdk-logs";

/** Sends records through OpenTelemetry's own SDK and exporter, as the service "checkout". */
export async function exportLogs({ form, url, key, records, ...options }) {
  const Exporter = form === "json" ? JsonExporter : ProtobufExporter;
  const exporter = new Exporter({ url: `${url}/v1/logs`, headers: { authorization: `Bearer ${key}` }, ...options });
  const provider = new LoggerProvider({
    resource: resourceFromAttributes({ "service.name": "checkout", "host.name": "web1" }),
    processors: [new BatchLogRecordProcessor({ exporter, maxExportBatchSize: 100 })],
  });
  const logger = provider.getLogger("orders", "1.2");
  for (const record of records) logger.emit(record);
  await provider.shutdown();
}

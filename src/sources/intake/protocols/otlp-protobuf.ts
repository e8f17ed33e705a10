import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { BadBody } from "../../../services/dialect.ts";
import { MAX_DEPTH, TooLarge, tooDeep } from "../json-shape.ts";

const SCALARS = {
  string: [WireType.LengthDelimited, (reader: BinaryReader) => reader.string()],
  hex: [WireType.LengthDelimited, (reader: BinaryReader) => Buffer.from(reader.bytes()).toString("hex")],
  base64: [WireType.LengthDelimited, (reader: BinaryReader) => Buffer.from(reader.bytes()).toString("base64")],
  bool: [WireType.Varint, (reader: BinaryReader) => reader.bool()],
  uint32: [WireType.Varint, (reader: BinaryReader) => reader.uint32()],
  int64: [WireType.Varint, (reader: BinaryReader) => String(reader.int64())],
  fixed32: [WireType.Bit32, (reader: BinaryReader) => reader.fixed32()],
  fixed64: [WireType.Bit64, (reader: BinaryReader) => String(reader.fixed64())],
  double: [WireType.Bit64, (reader: BinaryReader) => reader.double()],
} as const;

type Scalar = keyof typeof SCALARS;
type Message =
  "Request" | "ResourceLogs" | "Resource" | "ScopeLogs" | "Scope" | "Record" | "Pair" | "Any" | "Array" | "Map";
type Field = [name: string, type: Scalar | Message, repeated?: true];

/** The messages of `ExportLogsServiceRequest` by field number, with the names of OTLP's JSON form. */
const MESSAGES: Record<Message, Record<number, Field>> = {
  Request: { 1: ["resourceLogs", "ResourceLogs", true] },
  ResourceLogs: { 1: ["resource", "Resource"], 2: ["scopeLogs", "ScopeLogs", true] },
  Resource: { 1: ["attributes", "Pair", true] },
  ScopeLogs: { 1: ["scope", "Scope"], 2: ["logRecords", "Record", true] },
  Scope: { 1: ["name", "string"], 2: ["version", "string"], 3: ["attributes", "Pair", true] },
  Record: {
    1: ["timeUnixNano", "fixed64"],
    2: ["severityNumber", "uint32"],
    3: ["severityText", "string"],
    5: ["body", "Any"],
    6: ["attributes", "Pair", true],
    7: ["droppedAttributesCount", "uint32"],
    8: ["flags", "fixed32"],
    9: ["traceId", "hex"],
    10: ["spanId", "hex"],
    11: ["observedTimeUnixNano", "fixed64"],
    12: ["eventName", "string"],
  },
  Pair: { 1: ["key", "string"], 2: ["value", "Any"] },
  Any: {
    1: ["stringValue", "string"],
    2: ["boolValue", "bool"],
    3: ["intValue", "int64"],
    4: ["doubleValue", "double"],
    5: ["arrayValue", "Array"],
    6: ["kvlistValue", "Map"],
    7: ["bytesValue", "base64"],
  },
  Array: { 1: ["values", "Any", true] },
  Map: { 1: ["values", "Pair", true] },
};

/** A body may hold one message for each so many bytes of its limit: an empty one takes two, and 64 once decoded. */
const BYTES_PER_MESSAGE = 10;

const isScalar = (type: Field[1]): type is Scalar => type in SCALARS;

/** Decodes a request into the objects that its JSON form would give. */
export function decodeOtlp(body: Buffer, maxBytes: number): unknown {
  const reader = new BinaryReader(body);
  let allowance = maxBytes / BYTES_PER_MESSAGE;

  function message(type: Message, end: number, depth: number): Record<string, unknown> {
    if (depth > MAX_DEPTH) throw tooDeep();
    if (--allowance < 0) throw new TooLarge();
    const result: Record<string, unknown> = {};
    while (reader.pos < end) {
      const [number, wireType] = reader.tag();
      const field = MESSAGES[type][number];
      if (!field) {
        reader.skip(wireType, number, MAX_DEPTH);
        continue;
      }
      const [name, kind, repeated] = field;
      if (wireType !== (isScalar(kind) ? SCALARS[kind][0] : WireType.LengthDelimited)) throw new RangeError();
      const value = isScalar(kind) ? SCALARS[kind][1](reader) : message(kind, reader.uint32() + reader.pos, depth + 1);
      const list = result[name];
      if (Array.isArray(list)) list.push(value);
      else result[name] = repeated ? [value] : value;
    }
    if (reader.pos !== end) throw new RangeError();
    return result;
  }

  try {
    return message("Request", body.length, 1);
  } catch (error) {
    if (error instanceof BadBody || error instanceof TooLarge) throw error;
    throw new BadBody("the body is not an OTLP ExportLogsServiceRequest in protobuf");
  }
}

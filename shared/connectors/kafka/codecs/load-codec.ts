import zlib from "node:zlib";
import { util } from "../../../base/built-ins.ts";
import { FeaturepipeError } from "../../../base/errors.ts";
import type { Compression } from "../produce/producer-settings.ts";
import type { Codec } from "./codec.ts";

/** By the number that a record batch has in the low three bits of its attributes. */
export const CODEC_NAMES = ["none", "gzip", "snappy", "lz4", "zstd"] as const;

export const NO_COMPRESSION: Codec = { id: 0, compress: (bytes) => bytes, decompress: (bytes) => bytes };

const GZIP: Codec = { id: 1, compress: (bytes) => zlib.gzipSync(bytes), decompress: (bytes) => zlib.gunzipSync(bytes) };

export async function loadCodec(name: Compression): Promise<Codec> {
  if (name === "snappy") return (await import("./snappy.ts")).SNAPPY;
  if (name === "lz4") return (await import("./lz4.ts")).LZ4;
  return name === "gzip" ? GZIP : NO_COMPRESSION;
}

/** Decompresses the records of a batch whose attributes give this codec. */
export async function decompress(codecId: number, bytes: Buffer): Promise<Buffer> {
  const name = CODEC_NAMES[codecId];
  if (name === undefined) throw new FeaturepipeError("kafka-codec", `A batch has the unknown codec ${codecId}.`);
  if (name !== "zstd") return (await loadCodec(name)).decompress(bytes);
  const { zstdDecompress } = zlib as { zstdDecompress?: typeof zlib.gunzip };
  if (zstdDecompress) return util.promisify(zstdDecompress)(bytes);
  // Node has zstd from 22.15.
  const { buffer, byteOffset, length } = (await import("fzstd")).decompress(bytes);
  return Buffer.from(buffer, byteOffset, length);
}

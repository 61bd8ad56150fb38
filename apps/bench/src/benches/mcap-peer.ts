// The same work with @mcap/core, as its own examples do it.
import { closeSync, fdatasyncSync, fstatSync, openSync, readSync, writeFileSync } from 'node:fs';
import zstd from '@foxglove/wasm-zstd';
import type { RecordKind } from '@flight-companion/contracts';
import { McapIndexedReader, McapWriter } from '@mcap/core';

await zstd.isLoaded;

/** Uncompressed, with one sync at the end. Returns the file's size. */
export async function writeMcap(
  path: string,
  kind: RecordKind,
  payloads: readonly object[],
  count: number,
): Promise<number> {
  const fd = openSync(path, 'w');
  let bytes = 0;
  const write = (buffer: Uint8Array) => {
    writeFileSync(fd, buffer);
    bytes += buffer.length;
    return Promise.resolve();
  };
  const writer = new McapWriter({ writable: { write, position: () => BigInt(bytes) } });
  await writer.start({ profile: '', library: 'bench' });
  const schemaId = await writer.registerSchema({
    name: kind.name,
    encoding: 'jsonschema',
    data: Buffer.from(JSON.stringify(kind.schema)),
  });
  const channelId = await writer.registerChannel({
    schemaId,
    topic: kind.name,
    messageEncoding: 'json',
    metadata: new Map(),
  });
  for (let sequence = 0; sequence < count; sequence++) {
    const logTime = process.hrtime.bigint();
    await writer.addMessage({
      channelId,
      sequence,
      logTime,
      publishTime: logTime,
      data: Buffer.from(JSON.stringify(payloads[sequence % payloads.length])),
    });
  }
  await writer.end();
  fdatasyncSync(fd);
  closeSync(fd);
  return bytes;
}

/** The lines of `flights export`, in batches. */
export async function* exportMcap(path: string): AsyncGenerator<Buffer, void> {
  const fd = openSync(path, 'r');
  const read = (offset: bigint, size: bigint) => {
    const buffer = Buffer.allocUnsafe(Number(size));
    readSync(fd, buffer, 0, buffer.length, offset);
    return Promise.resolve(buffer);
  };
  const reader = await McapIndexedReader.Initialize({
    readable: { read, size: () => Promise.resolve(BigInt(fstatSync(fd).size)) },
    decompressHandlers: { zstd: (bytes, size) => zstd.decompress(bytes, Number(size)) },
  });
  const channels = new Map(
    [...reader.channelsById].map(([id, { topic, metadata }]) => [
      id,
      {
        topic,
        producer: metadata.get('producer_id'),
        offsetNs: BigInt(metadata.get('epoch_offset_ns') ?? 0),
      },
    ]),
  );
  const decoder = new TextDecoder();
  let lines = '';
  let lastMs = 0n;
  let ts = '';
  for await (const { channelId, sequence: seq, logTime, data } of reader.readMessages()) {
    const { topic: kind, producer: producer_id, offsetNs = 0n } = channels.get(channelId) ?? {};
    if (logTime / 1_000_000n !== lastMs) {
      lastMs = logTime / 1_000_000n;
      ts = new Date(Number(lastMs)).toISOString();
    }
    const payload: unknown = JSON.parse(decoder.decode(data));
    lines += `${JSON.stringify({ schema_version: 1, kind, producer_id, seq, ts, ts_mono_ns: Number(logTime - offsetNs), payload })}\n`;
    if (lines.length < 65_536) continue;
    yield Buffer.from(lines);
    lines = '';
  }
  yield Buffer.from(lines);
  closeSync(fd);
}

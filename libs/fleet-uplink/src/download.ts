import { createHash } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import { open, rename, rm } from 'node:fs/promises';
import { CompanionError } from '@flight-companion/contracts';

async function sha256Of(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) hash.update(chunk);
  return hash.digest('hex');
}

/** The file gets its name only once it is whole and has the right hash. One that is already there is never overwritten. */
export async function download(
  path: string,
  expected: { bytes: number; sha256: string },
  content: () => AsyncIterable<Uint8Array>,
  onBytes: (count: number) => void,
): Promise<void> {
  if (existsSync(path)) {
    if ((await sha256Of(path)) === expected.sha256) return onBytes(expected.bytes);
    throw new CompanionError(
      'flight_damaged',
      `${path} is already there, and differs from the server's. Move it, or pull into another folder.`,
    );
  }
  const draft = `${path}.part`;
  const hash = createHash('sha256');
  const file = await open(draft, 'w');
  try {
    let bytes = 0;
    for await (const chunk of content()) {
      if ((bytes += chunk.length) > expected.bytes) break;
      hash.update(chunk);
      await file.writeFile(chunk);
      onBytes(chunk.length);
    }
    if (hash.digest('hex') !== expected.sha256)
      throw new CompanionError(
        'flight_damaged',
        `The server's copy of ${path} fails its hash. Have the vehicle upload it again.`,
      );
    await file.datasync();
    await rename(draft, path);
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
}

import fs from 'node:fs';
import type { SystemBoot } from '@flight-companion/contracts';
import { called, failureOf, isDenied } from '../files/files.js';

const MAX_RECORDS = 8;
const MAX_FILES = 256;
const MAX_DEPTH = 2;
const TAIL_BYTES = 64 * 1024;
const MAX_TEXT_LENGTH = 4000;
const MAX_HEADLINE_LENGTH = 300;
const PANIC = /Kernel panic - not syncing.*/;
const OOPS = /(Unable to handle kernel|Internal error:|BUG:|Oops:).*/;

type PstoreRecord = SystemBoot['pstore'][number];

export interface Pstore {
  readonly records: PstoreRecord[];
  /** A path that this user may not read. */
  denied: string | undefined;
}

/** Undefined for a file that shows no crash. The console's is there after any warm reset. */
export function recordOf(file: string, head: string, tail: string): PstoreRecord | undefined {
  const [, reason, part = '1'] = /^([A-Za-z]+)#\d+ Part(\d+)/.exec(head) ?? [];
  const panic = PANIC.exec(tail)?.[0];
  const isDump =
    /(^|\/)dmesg-[^/]*$/.test(file) && part === '1' && ['Panic', 'Oops', undefined].includes(reason);
  if (panic === undefined && !isDump) return undefined;
  const text = file.endsWith('.z') ? '' : tail;
  return {
    file,
    is_panic: panic !== undefined || reason === 'Panic',
    headline: (panic ?? OOPS.exec(text)?.[0])?.slice(0, MAX_HEADLINE_LENGTH) ?? null,
    text: text.length > MAX_TEXT_LENGTH ? text.slice(-MAX_TEXT_LENGTH).replace(/^.*\n/, '') : text,
  };
}

async function readEnds(path: string, size: number): Promise<[head: string, tail: string]> {
  const fd = await called<number>((back) => fs.open(path, 'r', back));
  const read = async (position: number, length: number) => {
    const buffer = Buffer.allocUnsafe(length);
    return buffer.toString(
      'utf8',
      0,
      await called<number>((back) => fs.read(fd, buffer, 0, length, position, back)),
    );
  };
  try {
    return [await read(0, 64), await read(Math.max(0, size - TAIL_BYTES), TAIL_BYTES)];
  } finally {
    fs.close(fd, () => undefined);
  }
}

/** What the kernel has saved of its crashes, by folder and then newest first. It deletes nothing. */
export async function readPstore(dirs: readonly string[]): Promise<Pstore> {
  const pstore: Pstore = { records: [], denied: undefined };
  const orNothing = <T>(path: string, work: Promise<T>) =>
    work.catch((error: unknown) => {
      pstore.denied ??= isDenied(failureOf(error)) ? path : undefined;
    });
  let filesLeft = MAX_FILES;
  const visit = async (dir: string, depth: number): Promise<void> => {
    const names =
      (await orNothing(
        dir,
        called<string[]>((back) => fs.readdir(dir, back)),
      )) ?? [];
    const entries = [];
    for (const name of names.sort().reverse().slice(0, Math.max(0, filesLeft))) {
      const path = `${dir}/${name}`;
      const stats = await orNothing(
        path,
        called<fs.Stats>((back) => fs.stat(path, back)),
      );
      if (stats) entries.push({ name, path, stats });
    }
    filesLeft -= names.length;
    for (const { name, path, stats } of entries.sort((a, b) => b.stats.mtimeMs - a.stats.mtimeMs)) {
      if (pstore.records.length === MAX_RECORDS) return;
      if (stats.isDirectory() && depth < MAX_DEPTH) await visit(path, depth + 1);
      const ends =
        stats.isFile() &&
        /^(dmesg|console)-/.test(name) &&
        (await orNothing(path, readEnds(path, stats.size)));
      const record = ends && recordOf(path, ...ends);
      if (record && !pstore.records.some(({ text }) => text === record.text)) pstore.records.push(record);
    }
  };
  for (const dir of dirs) await visit(dir, 0);
  return pstore;
}

import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { breaking, compatible, type Change } from './change.js';

/** Texts by their path from the repository's root. */
export type Files = Record<string, string>;

export const PROTO_PACKAGE = 'libs/worker-supervisor';
const FOUND_VIOLATIONS = 100;
const env = {
  ...process.env,
  PATH: `${fileURLToPath(new URL('../../../node_modules/.bin', import.meta.url))}${delimiter}${process.env.PATH ?? ''}`,
};

export function inScratch<T>(work: (dir: string) => T): T {
  const dir = mkdtempSync(join(tmpdir(), 'companion-review-'));
  try {
    return work(dir);
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

export function readFiles(root: string, folder: string): Files {
  const entries = readdirSync(join(root, folder), { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  const paths = entries.map(({ parentPath, name }) => relative(root, join(parentPath, name))).sort();
  return Object.fromEntries(paths.map((path) => [path, readFileSync(join(root, path), 'utf8')]));
}

export function writeFiles(root: string, files: Files): void {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
}

export const generateFromProto = (root: string): Files =>
  inScratch((dir) => {
    execFileSync('buf', ['generate', '--output', join(dir, PROTO_PACKAGE)], {
      cwd: join(root, PROTO_PACKAGE),
      env,
    });
    return readFiles(dir, PROTO_PACKAGE);
  });

/** Asks `buf breaking`, with its strictest rules. */
export function diffProto(before: Files, after: Files): Change[] {
  const meaning = (files: Files) =>
    Object.values(files)
      .join('')
      .replace(/\/\/.*|\s/g, '');
  if (meaning(before) === meaning(after)) return [];
  return inScratch((dir) => {
    writeFiles(join(dir, 'before'), before);
    writeFiles(join(dir, 'after'), after);
    const module = (side: string) => join(dir, side, PROTO_PACKAGE, 'proto');
    const { status, stdout, stderr } = spawnSync(
      'buf',
      ['breaking', module('after'), '--against', module('before'), '--error-format=json'],
      { env, encoding: 'utf8' },
    );
    if (status === 0) return [compatible('the .proto has additions')];
    if (status !== FOUND_VIOLATIONS || stdout === '') throw new Error(`buf breaking failed: ${stderr}`);
    return stdout
      .trim()
      .split('\n')
      .map((line) =>
        breaking(`the .proto: ${(JSON.parse(line) as { message: string }).message.replace(/\.$/, '')}`),
      );
  });
}

import { join } from 'node:path';
import { REPOSITORY, tempDir, writeTree } from '@flight-companion/test-support';
import { ESLint, Linter } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, test } from 'vitest';
import { noFolderCycles } from './no-folder-cycles.js';

const to = (path) => `import '${path}.js';`;

/** What the rule says of the first file. */
function cyclesIn(files) {
  const cwd = tempDir();
  writeTree(join(cwd, 'src'), files);
  const [[name, text]] = Object.entries(files);
  const config = {
    files: ['**/*.ts'],
    languageOptions: { parser: tseslint.parser },
    plugins: { own: { rules: { cycles: noFolderCycles } } },
    rules: { 'own/cycles': 'error' },
  };
  return new Linter({ cwd })
    .verify(text, config, join(cwd, 'src', name))
    .map(({ line, message }) => `${line}: ${/folders: (.*)\. Move/.exec(message)?.[1] ?? message}`);
}

test.each([
  ['through different files', { 'a/x.ts': `\n${to('../b/x')}`, 'b/y.ts': to('../a/y') }, '2: a/ → b/ → a/'],
  [
    'of three',
    { 'a/x.ts': to('../b/x'), 'b/y.ts': to('../c/x'), 'c/y.ts': to('../a/y') },
    '1: a/ → b/ → c/ → a/',
  ],
  ['through subfolders', { 'a/x.ts': to('../b/p/x'), 'b/q/y.ts': to('../../a/y') }, '1: a/ → b/ → a/'],
  ['inside a folder', { 'a/p/x.ts': to('../q/x'), 'a/q/y.ts': to('../p/y') }, '1: a/p/ → a/q/ → a/p/'],
  ['through a loose file', { 'a/x.ts': to('../y'), 'y.ts': to('./a/y') }, '1: a/ → y.ts → a/'],
  [
    'of types and dynamic imports',
    { 'a/x.ts': `import type { T } from '../b/x.js';`, 'b/y.ts': `await import('../a/y.js');` },
    '1: a/ → b/ → a/',
  ],
])('a cycle %s is named', (_, files, cycle) => expect(cyclesIn(files)).toEqual([cycle]));

test('an entry point above the folders, a shared file below them, and tests make no cycle', () => {
  const files = {
    'a/x.ts': to('../b/x') + to('../errors') + to('./y'),
    'b/x.ts': to('../errors'),
    'index.ts': to('./a/x'),
    'b/x.test.ts': to('../a/x'),
    'b/x.fixture.ts': to('../index'),
  };
  expect(cyclesIn(files)).toEqual([]);
});

test("the repository's config makes it an error in every package's source", async () => {
  const eslint = new ESLint({ cwd: REPOSITORY });
  for (const file of ['apps/companion/src/parts/thermal.ts', 'libs/fdr-store/src/flight/writer.ts'])
    expect((await eslint.calculateConfigForFile(file)).rules['local/no-folder-cycles']).toEqual([2]);
});

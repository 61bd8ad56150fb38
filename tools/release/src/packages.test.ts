import { tempDir, writeTree } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { publishedPackages, sourceDigest } from './packages.js';

test.each([
  ['libs/runtime/src/index.ts', ['bundles']],
  ['libs/plain/src/schemas/status.ts', ['plain']],
  ['libs/plain/schemas/Status.json', []],
  ['libs/plain/dist/index.js', []],
  ['libs/plain/vendor/src/client.c', []],
  ['libs/fdr-client-c/src/client.c', ['python']],
  ['libs/runtime/src/index.test.ts', []],
])('a change to %s is a change to the published packages %j', (path, changed) => {
  const root = tempDir();
  writeTree(root, {
    'apps/bundles/package.json':
      '{ "name": "bundles", "devDependencies": { "@flight-companion/runtime": "*" } }',
    'apps/python/package.json':
      '{ "name": "python", "devDependencies": { "@flight-companion/fdr-client-c": "*" } }',
    'libs/fdr-client-c/package.json': '{ "private": true }',
    'libs/fdr-client-c/include/fdr.h': 'old',
    'libs/fdr-client-c/src/client.c': 'old',
    'libs/plain/package.json': '{ "name": "plain" }',
    'libs/runtime/package.json': '{ "name": "@flight-companion/runtime", "private": true }',
    'libs/runtime/src/index.ts': 'old',
  });
  const before = publishedPackages(root).map((each) => sourceDigest(root, each));
  writeTree(root, { [path]: 'new' });
  const differing = publishedPackages(root).filter(
    (each, index) => sourceDigest(root, each) !== before[index],
  );
  expect(differing.map(({ name }) => name)).toEqual(changed);
});

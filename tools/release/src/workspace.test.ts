// Nx runs only the targets that a project declares, so these tests notice a file that none of them would reach.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { REPOSITORY } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { publishedPackages } from './packages.js';

const read = (...path) => readFileSync(join(REPOSITORY, ...path), 'utf8');
const GENERATED = ['node_modules', 'dist', 'types', 'build', 'vendor'];

function filesIn(dir) {
  return readdirSync(join(REPOSITORY, dir), { withFileTypes: true }).flatMap((entry) => {
    if (!entry.isDirectory()) return entry.name;
    return GENERATED.includes(entry.name) ? [] : filesIn(join(dir, entry.name));
  });
}

const PROJECTS = ['libs', 'apps', 'tools', 'examples'].flatMap((group) =>
  readdirSync(join(REPOSITORY, group), { withFileTypes: true })
    .filter((entry) => entry.isDirectory() && !entry.name.startsWith('_'))
    .map((entry) => `${group}/${entry.name}`),
);

test.each(PROJECTS)('%s has a target for each kind of file in it', (dir) => {
  const { targets } = JSON.parse(read(dir, 'package.json')).nx;
  const files = filesIn(dir);
  const has = (pattern) => files.some((name) => pattern.test(name));
  const isLintedBy = (script) => targets.lint.options?.command.startsWith(`tools/lint/${script}`) === true;
  const needed = {
    lint: true,
    bundle: has(/^tsconfig\.json$/),
    types: has(/^tsconfig\.json$/),
    test: has(/(?<!\.system)\.test\.ts$/),
    'test-system': has(/\.system\.test\.ts$/),
    'lint-python': has(/\.py$/) && !isLintedBy('python'),
    'lint-c': has(/\.[ch](pp)?$/) && !isLintedBy('c'),
  };
  expect(Object.keys(needed).filter((target) => needed[target] && !(target in targets))).toEqual([]);
});

const NODE_PACKAGES = publishedPackages(REPOSITORY).filter(({ exports }) => '.' in exports);

test.each(NODE_PACKAGES)('`npm test` reaches $name', ({ dir }) => {
  expect(filesIn(dir).filter((name) => /(?<!\.system)\.test\.ts$/.test(name))).not.toEqual([]);
});

test("no package's dependency is nested below it, where an install from git would leave it out", () => {
  const locked = Object.entries(JSON.parse(read('package-lock.json')).packages);
  const nested = locked.filter(([path, { dev }]) => /^(libs|apps)\/[^/]+\/node_modules\//.test(path) && !dev);
  expect(
    nested.map(([path]) => path),
    "add each to the root's dependencies",
  ).toEqual([]);
});

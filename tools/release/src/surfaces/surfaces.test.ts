import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as companion from '@flight-companion/companion/internal';
import { REPOSITORY, tempDir, writeTree } from '@flight-companion/test-support';
import { Command, Option } from 'commander';
import fc from 'fast-check';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { diffListings, listingOf } from '../listing.js';
import { listCommand, listCommandLine } from './commands.js';
import { listManifest } from './manifest.js';
import { listNames } from './source-names.js';
import { listMetrics, listRoutes } from './status-server.js';

const COMPANION = join(REPOSITORY, 'apps/companion');

function verdictOf(before, after) {
  const changes = diffListings(listingOf(before), listingOf(after));
  if (changes.length === 0) return 'no change';
  return changes.some(({ isBreaking }) => isBreaking) ? 'breaking' : 'compatible';
}

const MANIFEST = {
  type: 'module',
  engines: { node: '>=20.19' },
  exports: { '.': { types: 'a', default: 'b' }, './internal': 'c' },
  bin: { tool: 'd' },
  peerDependencies: { other: '^2.1.0' },
};

test.each([
  [{ engines: { node: '>=20.19.1' } }, 'breaking'],
  [{ engines: { node: '^20.19 || >=22.12' } }, 'breaking'],
  [{ engines: { node: '>=18' } }, 'compatible'],
  [{ engines: { node: '>=20.19', npm: '>=11' } }, 'breaking'],
  [{ cpu: ['x64'] }, 'breaking'],
  [{ exports: { '.': { default: 'b' } } }, 'breaking'],
  [{ exports: { '.': { types: 'moved', default: 'moved' } } }, 'no change'],
  [{ exports: { ...MANIFEST.exports, './more': 'e' } }, 'compatible'],
  [{ bin: { renamed: 'd' } }, 'breaking'],
  [{ peerDependencies: { other: '^2.2.0' } }, 'breaking'],
  [{ peerDependencies: { other: '^2.1.0', second: '*' } }, 'breaking'],
])('the manifest with %j is %s', (change, verdict) => {
  expect(verdictOf(listManifest(MANIFEST), listManifest({ ...MANIFEST, ...change }))).toBe(verdict);
});

test.each([
  ['a new flag', (run) => run.option('--new <x>').option('--other'), 'compatible'],
  [
    'a new flag that excludes an old one',
    (run) => run.addOption(new Option('--new').conflicts('json')),
    'compatible',
  ],
  ['a new optional argument', (run) => run.argument('[more]'), 'compatible'],
  ['a new command with demands', (run) => run.parent.command('new').argument('<x>'), 'compatible'],
  ['a new choice', (run) => run.options[1].choices(['a', 'b', 'c']), 'compatible'],
  ['a new description', (run) => run.description('Runs.'), 'no change'],
  ['a renamed command', (run) => run.name('fly'), 'breaking'],
  ['a renamed command that keeps an alias', (run) => run.name('fly').alias('run'), 'compatible'],
  ['a removed flag', (run) => run.options.shift(), 'breaking'],
  ['a lost choice', (run) => run.options[1].choices(['a']), 'breaking'],
  ['a first default', (run) => run.options[1].default('a'), 'breaking'],
  ['a new required flag', (run) => run.requiredOption('--new <x>'), 'breaking'],
  ['a new required argument', (run) => run.argument('<more>'), 'breaking'],
  ['two old flags that exclude each other', (run) => run.options[0].conflicts('mode'), 'breaking'],
])('on the command line: %s', (_, change, verdict) => {
  const program = new Command('tool');
  const run = program.command('run').option('--json');
  run.addOption(new Option('--mode <name>').choices(['a', 'b']));
  const before = listCommand(program);
  change(run);
  expect(verdictOf(before, listCommand(program))).toBe(verdict);
});

test('a listing is compatible with an earlier one exactly when it has all of its promises', () => {
  const lines = fc.uniqueArray(fc.constantFrom('a', 'a b', 'the route GET /', 'the code x'));
  fc.assert(
    fc.property(lines, lines, (before, after) => {
      expect(verdictOf(before, after) === 'breaking').toBe(before.some((line) => !after.includes(line)));
    }),
  );
});

function namesIn(body) {
  const dir = tempDir();
  const head = `declare function log(kind: string, msg: string): void;
    declare function publish(kind: string, payload: object): void;
    declare class Failure { constructor(code: string) }
    declare const state: 'up' | 'down', text: string, env: { [name: string]: string };`;
  writeTree(dir, { 'a.ts': `${head}\n${body}` });
  const program = ts.createProgram([join(dir, 'a.ts')], { strict: true, noLib: true, types: [] });
  return listNames(program.getSourceFile(join(dir, 'a.ts')), program.getTypeChecker());
}

test('log kinds, codes and variables are found by their use, and a kind that cannot be told is an error', () => {
  expect(
    namesIn(`
      log('a.plain', 'b.message');
      const NAMED = 'a.named';
      log(NAMED, text);
      log(\`link.\${state}\`, text);
      log(text ? 'a.yes' : \`a.\${text}\`, text);
      (kind: string) => log(kind, text);
      publish('a.record', { code: 'set' });
      new Failure('thrown');
      const COMPANION_CONSTANT = env.COMPANION_SEED;`),
  ).toEqual([
    ...['a.plain', 'a.named', 'link.up', 'link.down', 'a.yes', 'a.*'].map((kind) => `the log kind ${kind}`),
    'the code set',
    'the code thrown',
    'the variable COMPANION_SEED',
  ]);
  expect(() => namesIn('log(env[text], text)')).toThrow('Give it a literal type');
});

test("the real companion's commands, routes and metrics are listed, with each metric that an alert names", async () => {
  const metrics = await listMetrics();
  expect([...listCommandLine(companion), ...listRoutes(), ...metrics]).toEqual(
    expect.arrayContaining([
      'companion flights export --from takes a value',
      'the exit code for dataLost is 3',
      'the route GET /healthz',
      'the metric companion_records_dropped_total has the label producer',
    ]),
  );
  const alerted = readFileSync(join(COMPANION, 'deploy/alerts.yml'), 'utf8').match(/\bcompanion_\w+/g);
  expect(alerted.filter((name) => !metrics.some((line) => line.startsWith(`the metric ${name} is`)))).toEqual(
    [],
  );
});

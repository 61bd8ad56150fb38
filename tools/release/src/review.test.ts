import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileValidator, Type } from '@flight-companion/contracts';
import { REPOSITORY } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { diffApi } from './api-diff.js';
import { diffProto, readFiles } from './proto.js';
import { review, staleFiles } from './review.js';
import { diffSchemas } from './schema-diff.js';

const FIELDS = { a: Type.Number(), b: Type.Union([Type.String(), Type.Null()]) };
const surface = (fields, digest = 'new', version = '1.0.0') => ({
  packages: { p: { dir: 'libs/p', version, digest } },
  files: { 'libs/p/schemas/kinds/k.json': JSON.stringify({ flow: 'stored', ...Type.Object(fields) }) },
});
const reviewOf = (current, type, summary = '') =>
  review(surface(FIELDS, 'old'), current, type ? [{ name: 'p', type, summary }] : []);
const verdicts = (changes) =>
  changes.map(({ isBreaking }) => (isBreaking ? 'breaking' : 'compatible')).join();

test('a major changeset that names what it breaks lets no other break through', () => {
  const summary = 'b is gone.\n\n<!-- breaks: k.b -->';
  expect(reviewOf(surface({ a: FIELDS.a }), 'major', summary).failures).toEqual([]);
  expect(reviewOf(surface({ a: Type.Integer() }), 'major', summary).failures).toEqual([
    expect.stringMatching(/^No major changeset of p is for this: k.a no longer takes/),
  ]);
});

test.each([
  ['a removed field', { a: FIELDS.a }, 'major', /BREAKING +k.b is removed/],
  [
    'a narrowed type',
    { ...FIELDS, a: Type.Integer() },
    'major',
    /BREAKING +k.a no longer takes number of every kind, only integer, so old flights/,
  ],
  ['a lost null', { ...FIELDS, b: Type.String() }, 'major', /BREAKING +k.b no longer takes null/],
  [
    'a new limit',
    { ...FIELDS, a: Type.Number({ minimum: 0 }) },
    'major',
    /BREAKING +k.a has its minimum changed from none to 0/,
  ],
  [
    'a new required field',
    { ...FIELDS, c: Type.Number() },
    'major',
    /BREAKING +k.c is new and required, so old flights and producers/,
  ],
  [
    'a new optional field',
    { ...FIELDS, c: Type.Optional(Type.Number()) },
    'minor',
    /compatible +k.c is new and optional/,
  ],
  [
    'a new description',
    { ...FIELDS, a: Type.Number({ description: 'x' }) },
    'patch',
    /no change to its contracts/,
  ],
])('%s is put in words, and needs its bump', (_, fields, needed, words) => {
  const smaller = { major: 'minor', minor: 'patch' }[needed];
  expect(reviewOf(surface(fields), needed)).toEqual({
    lines: expect.arrayContaining([expect.stringMatching(words)]),
    failures: [],
  });
  expect(reviewOf(surface(fields)).failures).toEqual([expect.stringContaining('has no changeset')]);
  if (smaller)
    expect(reviewOf(surface(fields), smaller).failures).toEqual([expect.stringContaining(`need ${needed}`)]);
});

test('no change needs nothing, a raised version counts as its changeset, and a stale file is named', () => {
  expect(reviewOf(surface(FIELDS, 'old'))).toEqual({ lines: [], failures: [] });
  expect(reviewOf(surface({}, 'new', '2.0.0')).failures.length).toBe(0);
  expect(reviewOf(surface({}, 'new', '1.1.0')).failures.length).toBe(1);
  expect(
    staleFiles({ same: '1', edited: '1', missing: '1' }, { same: '1', edited: '2', extra: '1' }).map(
      (line) => line.split(' ')[0],
    ),
  ).toEqual(['edited', 'missing', 'extra']);
});

test.each([
  [Type.Number(), Type.Union([Type.Number(), Type.Null()]), 'compatible', 'breaking'],
  [Type.Literal('a'), Type.Union([Type.Literal('a'), Type.Literal('b')]), 'compatible', 'compatible'],
  [Type.Object({ a: FIELDS.a }), Type.Object({ a: Type.Optional(FIELDS.a) }), 'compatible', 'breaking'],
  [Type.Object({}), Type.Object({ a: FIELDS.a }), 'breaking', 'compatible'],
  [Type.Array(Type.Number({ default: 1 })), Type.Array(Type.Number({ default: 2 })), 'breaking', 'breaking'],
])('whether a change breaks depends on who writes the data (%#)', (before, after, whenWritten, whenRead) => {
  expect(['in', 'out'].map((flow) => verdicts(diffSchemas(before, after, flow, 'x')))).toEqual([
    whenWritten,
    whenRead,
  ]);
});

test('a first default changes what old configs mean, unless they had to give the key', () => {
  const withDefault = Type.Object({ a: Type.Optional(Type.Number({ default: 1 })) });
  const befores = [Type.Optional(Type.Number()), Type.Number()].map((a) => Type.Object({ a }));
  expect(befores.map((before) => verdicts(diffSchemas(before, withDefault, 'in', 'x')))).toEqual([
    'breaking',
    'compatible,compatible',
  ]);
});

test.each([
  ['contracts', 'BatchProcessor', 'breaking'],
  ['contracts', 'ModuleContext', 'breaking'],
  ['contracts', 'Clock', 'breaking'],
  ['contracts', 'StoredFlight', 'breaking'],
  ['contracts', 'ProcessorFailure', 'breaking'],
  ['contracts', 'SaturationReading', 'breaking'],
  ['thermal-publisher', 'ThermalHandle', 'breaking'],
  ['thermal-publisher', 'SensorDiagnosis', 'compatible'],
  ['fdr-client', 'FdrClientStats', 'compatible'],
  ['fdr-store', 'Problem', 'compatible'],
])(
  "a required readonly member on %s's %s is %s, and an optional one never breaks",
  (library, name, verdict) => {
    const report = readFileSync(join(REPOSITORY, `libs/${library}/api/index.api.md`), 'utf8');
    const gaining = (member) =>
      verdicts(
        diffApi(
          report,
          report.replace(new RegExp(`interface ${name}\\b.*\n`), `$&readonly ${member}: string;\n`),
        ),
      );
    expect(gaining('added')).toEqual(verdict);
    expect(gaining('added?')).toBe('compatible');
  },
);

test.each([
  ['contracts', 'process(entries:', 'process(entries?:'],
  ['saturation-monitor', 'export class', 'export abstract class'],
  ['saturation-monitor', ' constructor(', ' protected constructor('],
])('in %s, %j becoming %j breaks those who implement or construct it', (library, from, to) => {
  const report = readFileSync(join(REPOSITORY, `libs/${library}/api/index.api.md`), 'utf8');
  expect(verdicts(diffApi(report, report.replace(from, to)))).toBe('breaking');
});

test('a change that is called compatible never refuses what was stored', () => {
  const leaves = [
    Type.Number(),
    Type.Integer(),
    Type.Number({ minimum: 1 }),
    Type.String(),
    Type.String({ minLength: 1 }),
    Type.Literal('a'),
    Type.Null(),
  ];
  const leaf = fc.constantFrom(...leaves);
  const field = fc.oneof(
    fc.constant(Type.Unknown()),
    leaf,
    leaf.map((each) => Type.Array(each)),
    fc.tuple(leaf, leaf).map((pair) => Type.Union(pair)),
  );
  const schema = fc
    .tuple(field, fc.boolean())
    .map(([each, isOptional]) => Type.Object({ x: isOptional ? Type.Optional(each) : each }));
  const scalars = [0, 0.5, 2, '', 'a', 'b', null];
  const values = [{}, ...[...scalars, ...scalars.map((each) => [each])].map((x) => ({ x }))];
  fc.assert(
    fc.property(schema, schema, (before, after) => {
      expect(diffSchemas(before, before, 'stored', '')).toEqual([]);
      if (diffSchemas(before, after, 'stored', '').some(({ isBreaking }) => isBreaking)) return;
      expect(values.filter(compileValidator(before).is).every(compileValidator(after).is)).toBe(true);
    }),
    { numRuns: 3000 },
  );
});

test.each([
  ['    close(): void;\n', '', 'breaking'],
  ['    close(): void;\n', '    close(force?: boolean): void;\n', 'compatible'],
  ['    close(): void;\n', '    close(force: boolean): void;\n', 'breaking'],
  ['    close(): void;\n', '    close(): void;\n    flush(): void;\n', 'compatible'],
  ['given?: string): string', 'given?: string): string | null', 'breaking'],
  ['given?: string', 'given?: string | URL', 'compatible'],
  ['    producerId: string;\n', '    producerId: string;\n    name: string;\n', 'breaking'],
  ['    producerId: string;\n', '    producerId?: string;\n', 'compatible'],
  ['readonly refused: number', 'readonly refused?: number', 'breaking'],
  ['export function resolveRuntimeDir', 'function resolveRuntimeDir', 'breaking'],
])('in a real API report, %j becoming %j is %s', (from, to, verdict) => {
  const report = readFileSync(join(REPOSITORY, 'libs/fdr-client/api/index.api.md'), 'utf8');
  expect(verdicts(diffApi(report, report.replace(from, to)))).toBe(verdict);
});

test.each([
  ['FLIGHT_FORMAT_VERSION', 3, 'compatible'],
  ['FLIGHT_FORMAT_VERSION', 1, 'breaking'],
  ['MAX_RINGS', 3, 'breaking'],
])('the constant %s going from 2 to %i is %s', (name, to, verdict) => {
  const report = (value) => `\`\`\`ts\nexport const ${name} = ${value};\n\`\`\``;
  expect(verdicts(diffApi(report(2), report(to)))).toBe(verdict);
});

test('buf finds a field that is removed from the real .proto, and allows a new one', () => {
  const proto = readFiles(REPOSITORY, 'libs/worker-supervisor/proto');
  const edited = (to) =>
    Object.fromEntries(
      Object.entries(proto).map(([path, text]) => [path, text.replace(/ {2}string run_id = \d+;/, to)]),
    );
  expect(diffProto(proto, edited(''))).toEqual([
    { isBreaking: true, text: expect.stringContaining('"run_id"') },
  ]);
  expect(verdicts(diffProto(proto, edited('$& string extra = 99;')))).toBe('compatible');
  expect(diffProto(proto, proto)).toEqual([]);
});

import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { publicEntryPoints } from './entry-points.js';
import { buildReference } from './reference.js';
import { describeSchema } from './schemas.js';

const entry = (name: string) => ({ types: `./dist/${name}.d.ts`, default: `./dist/${name}.js` });
const packageComment = (example: string, language = 'ts') =>
  `/**\n * A package.\n * @example\n * \`\`\`${language}\n * ${example}\n * \`\`\`\n * @packageDocumentation\n */\n`;

/** A repository whose libraries are built and linked. Each is a manifest, and the text of `index.d.ts`. */
function repository(libraries: Record<string, string>, manifests: Record<string, object> = {}): string {
  const root = mkdtempSync(join(tmpdir(), 'api-docs-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const write = (path: string, text: string) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  };
  const compilerOptions = { module: 'NodeNext', lib: ['ES5'], strict: true, skipLibCheck: true };
  write('tsconfig.base.json', JSON.stringify({ compilerOptions }));
  mkdirSync(join(root, 'node_modules'));
  for (const [name, declarations] of Object.entries(libraries)) {
    const manifest = { name, type: 'module', exports: { '.': entry('index') }, ...manifests[name] };
    write(`libs/${name}/package.json`, JSON.stringify(manifest));
    write(`libs/${name}/dist/index.d.ts`, declarations);
    symlinkSync(join(root, 'libs', name), join(root, 'node_modules', name));
  }
  return root;
}

test('the entry points are the public exports of the published libraries, named as they are imported', () => {
  const exports = {
    '.': entry('index'),
    './recorder': entry('recorder'),
    './internal': entry('internal'),
    './schemas/*.json': './schemas/*.json',
  };
  const root = repository({ store: '', runtime: '' }, { store: { exports }, runtime: { private: true } });
  expect(publicEntryPoints(root).map(({ name }) => name)).toEqual(['store', 'store/recorder']);
});

test('an entry point without declarations is refused, and not passed over', () => {
  const root = repository({ store: '' }, { store: { exports: { './new': './dist/new.js' } } });
  expect(() => publicEntryPoints(root)).toThrow('store/new cannot be documented');
});

test('documented libraries become one site, in which a derived type keeps its name and links to its package', async () => {
  const root = repository({
    units: `${packageComment("import type { Pose } from 'units';")}
      /** A place. */ export type Pose = { pose: { x_m: number } }['pose'];`,
    store: `${packageComment("import { save } from 'store'; save({ x_m: 1 });")}
      import type { Pose } from 'units';
      /** Keeps a place. */ export declare function save(pose: Pose): void;`,
  });
  expect(await buildReference(root, join(root, 'site'))).toEqual([]);
  expect(readFileSync(join(root, 'site/functions/store.save.html'), 'utf8')).toContain('units.Pose.html');
});

test('every broken link, missing summary, and missing or wrong example is reported, and no site is written', async () => {
  const root = repository({
    bare: '/** Fine. */ export declare const fine: number;',
    store: `${packageComment("import { save } from 'store'; save('far');")}
      /** See {@link gone}. */ export declare function save(x_m: number): void;
      export declare function load(): void;
      export declare class Reader {}
      export interface Options {}
      export type Name = string;
      export declare const LIMIT: number;
      /** Writes. */ export declare class Writer { close(): void }`,
    untyped: `${packageComment('anything();', 'js')}\nexport {};`,
  });
  const problems = await buildReference(root, join(root, 'site'));
  const undocumented = ['load', 'Reader', 'Options', 'Name', 'LIMIT', 'Writer.close'];
  const expected = [
    /"gone".*store\.save/,
    ...undocumented.map((name) => new RegExp(`^store\\.${name} .*does not have any documentation`)),
    /^bare has no @example/,
    /^An @example of store, line 1: Argument of type 'string'/,
    /^An @example of untyped has no ```ts block/,
  ];
  for (const pattern of expected) expect(problems).toContainEqual(expect.stringMatching(pattern));
  expect(problems).toHaveLength(expected.length);
  expect(existsSync(join(root, 'site'))).toBe(false);
});

test("a schema's table has its nested fields, with their types, descriptions and defaults", () => {
  const zone = { type: 'object', properties: { temp_c: { anyOf: [{ type: 'number' }, { type: 'null' }] } } };
  const properties = { hz: { type: 'number', description: 'Rate', default: 1 }, zones: { items: zone } };
  expect(
    describeSchema({ properties, required: ['hz'] })
      .split('\n')
      .slice(2),
  ).toEqual([
    '| `hz` | `number` | Rate. Default: `1` |',
    '| `zones?` | `object[]` |  |',
    '| `zones[].temp_c?` | `number \\| null` |  |',
  ]);
});

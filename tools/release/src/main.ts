import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import readChangesets from '@changesets/read';
import { generate, PAGES, SCHEMAS } from './generate.js';
import { publishedPackages, sourceDigest } from './packages.js';
import { PROTO_PACKAGE, readFiles, writeFiles, type Files } from './proto.js';
import { review, staleFiles, type Surface } from './review.js';

const root = fileURLToPath(new URL('../../../', import.meta.url));
/** In the tree, so that the review also works in a shallow clone. */
const RELEASED = join(root, 'tools/release/released.json');
const packages = publishedPackages(root);
const generated = await generate(root);

function generatedOnDisk(): Files {
  const folders = [
    SCHEMAS,
    `${PROTO_PACKAGE}/src/generated`,
    ...packages.map(({ dir }) => `${dir}/api`),
  ].filter((folder) => existsSync(join(root, folder)));
  const pages = Object.values(PAGES).filter((page) => existsSync(join(root, page)));
  return Object.fromEntries([
    ...folders.flatMap((folder) => Object.entries(readFiles(root, folder))),
    ...pages.map((page): [string, string] => [page, readFileSync(join(root, page), 'utf8')]),
  ]);
}

function currentSurface(): Surface {
  const contracts = Object.entries(generated).flatMap(([path, text]): [string, string][] => {
    if (path.endsWith('.json')) return [[path, JSON.stringify(JSON.parse(text))]];
    return path.includes('/api/') ? [[path, text]] : [];
  });
  return {
    packages: Object.fromEntries(
      packages.map((each) => [
        each.name,
        { dir: each.dir, version: each.version, digest: sourceDigest(root, each) },
      ]),
    ),
    files: { ...Object.fromEntries(contracts), ...readFiles(root, `${PROTO_PACKAGE}/proto`) },
  };
}

const commands: Record<string, () => void | Promise<void>> = {
  generate() {
    for (const path of Object.keys(generatedOnDisk())) if (!(path in generated)) rmSync(join(root, path));
    writeFiles(root, generated);
  },
  record: () => writeFileSync(RELEASED, `${JSON.stringify(currentSurface(), null, 1)}\n`),
  async review() {
    const pending = (await readChangesets(root)).flatMap(({ releases, summary }) =>
      releases.map((release) => ({ ...release, summary })),
    );
    const { lines, failures } = review(
      JSON.parse(readFileSync(RELEASED, 'utf8')) as Surface,
      currentSurface(),
      pending,
    );
    failures.push(...staleFiles(generated, generatedOnDisk()));
    console.log(lines.length > 0 ? lines.join('\n') : 'No package has changed since the last release.');
    for (const failure of failures) console.error(`Review failed: ${failure}`);
    if (failures.length === 0) console.log('The review has passed.');
    process.exitCode = failures.length > 0 ? 1 : 0;
  },
};

const command = commands[process.argv[2] ?? ''];
if (!command) throw new Error(`Name a command: ${Object.keys(commands).join(', ')}.`);
await command();

import { basename } from 'node:path';
import { diffApi } from './api-diff.js';
import { breaking, compatible, type Change } from './change.js';
import { diffListings, LISTING } from './listing.js';
import { diffProto, type Files } from './proto.js';
import { diffSchemas, type Flow, type Schema } from './schema-diff.js';

export type Bump = 'none' | 'patch' | 'minor' | 'major';
const BUMPS: readonly Bump[] = ['none', 'patch', 'minor', 'major'];

/** What the packages promise, at one moment. */
export interface Surface {
  readonly packages: Record<
    string,
    { readonly dir: string; readonly version: string; readonly digest: string }
  >;
  /** The schemas, the API reports, the listings and the .proto. */
  readonly files: Files;
}

export interface Review {
  readonly lines: string[];
  readonly failures: string[];
}

const within = (files: Files, prefix: string): Files =>
  Object.fromEntries(Object.entries(files).filter(([path]) => path.startsWith(prefix)));
const largest = (bumps: readonly Bump[]) => BUMPS.findLast((bump) => bumps.includes(bump)) ?? 'none';

function diffFile(path: string, before: string | undefined, after: string | undefined): Change[] {
  const isSchema = path.endsWith('.json');
  const name = basename(path).replace(/\.(json|api\.\w+)$/, '');
  const subject = `the ${isSchema ? (path.includes('/kinds/') ? 'record kind' : 'schema') : path.endsWith(LISTING) ? 'listing' : 'entry point'} ${name}`;
  // A surface with nothing on it has no listing.
  if (path.endsWith(LISTING) && before !== undefined) return diffListings(before, after ?? '');
  if (before === undefined) return [compatible(`${subject} is new`)];
  if (after === undefined) return [breaking(`${subject} is removed`)];
  if (!isSchema) return diffApi(before, after);
  const old = JSON.parse(before) as Schema & { flow: Flow };
  return diffSchemas(old, JSON.parse(after) as Schema, old.flow, name);
}

function changesOf(dir: string, released: Files, current: Files): Change[] {
  const paths = Object.keys(within({ ...released, ...current }, `${dir}/`)).filter(
    (path) => !path.endsWith('.proto'),
  );
  return [
    ...paths.flatMap((path) => diffFile(path, released[path], current[path])),
    ...diffProto(within(released, `${dir}/proto/`), within(current, `${dir}/proto/`)),
  ];
}

/** After `changeset version`, the bump is in the version and no longer in a changeset. */
function bumpBetween(before: string, after: string): Bump {
  const [old, now] = [before, after].map((version) => version.split('.').map(Number));
  const place = [0, 1, 2].find((index) => old?.[index] !== now?.[index]);
  return place !== undefined && Number(now?.[place]) > Number(old?.[place])
    ? (BUMPS[3 - place] ?? 'none')
    : 'none';
}

/** One package's bump in one changeset. */
export interface PendingBump {
  readonly name: string;
  readonly type: Bump;
  readonly summary: string;
}

/** A major changeset that names what it breaks answers for that alone, since its upgrade step is for that alone. */
function answersFor({ type, summary }: PendingBump, { text }: Change): boolean {
  const subjects = [...summary.matchAll(/<!-- breaks: (.+?) -->/g)].map(([, subject = '']) => subject);
  return type === 'major' && (subjects.length === 0 || subjects.some((subject) => text.includes(subject)));
}

export function review(released: Surface, current: Surface, pending: readonly PendingBump[]): Review {
  const lines: string[] = [];
  const failures = Object.keys(released.packages)
    .filter((name) => !current.packages[name])
    .map((name) => `${name} was released, and is gone. Put it back.`);
  for (const [name, { dir, version, digest }] of Object.entries(current.packages)) {
    const old = released.packages[name];
    const changes = old ? changesOf(dir, released.files, current.files) : [compatible('the package is new')];
    const needed = largest([
      digest === old?.digest ? 'none' : 'patch',
      ...changes.map(({ isBreaking }) => (isBreaking ? 'major' : 'minor')),
    ]);
    if (needed === 'none') continue;
    const versioned = bumpBetween(old?.version ?? '0.0.0', version);
    const own = pending.filter((each) => each.name === name);
    const given = largest([versioned, ...own.map(({ type }) => type)]);
    const unanswered = changes.filter(
      (change) => change.isBreaking && versioned !== 'major' && !own.some((each) => answersFor(each, change)),
    );
    lines.push(
      `${name}: needs a ${needed} bump, and has ${given}${changes.length === 0 ? ', with no change to its contracts' : ''}`,
    );
    lines.push(
      ...changes.map(({ isBreaking, text }) => `  ${isBreaking ? 'BREAKING  ' : 'compatible'}  ${text}.`),
    );
    if (given === 'none')
      failures.push(`${name} has changed, and has no changeset. Run "npx changeset", and choose ${needed}.`);
    else if (BUMPS.indexOf(given) < BUMPS.indexOf(needed))
      failures.push(
        `${name} has a ${given} bump, and its changes need ${needed}. Undo them, or raise the changeset.`,
      );
    else
      failures.push(
        ...unanswered.map(
          ({ text }) => `No major changeset of ${name} is for this: ${text}. Undo it, or add one.`,
        ),
      );
  }
  return { lines, failures };
}

/** `found` is what is on disk in the generated files' places. */
export const staleFiles = (expected: Files, found: Files): string[] =>
  Object.keys({ ...expected, ...found })
    .filter((path) => expected[path] !== found[path])
    .map((path) => `${path} is stale. Run "npm run generate".`);

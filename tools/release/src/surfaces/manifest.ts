import type { Package } from '../packages.js';

/** What it takes to install a package, and what can be imported or run from it. */
export function listManifest({
  exports,
  bin,
  type,
  engines,
  os,
  cpu,
  libc,
  peerDependencies,
}: Package): string[] {
  const entries = Object.entries(exports).filter(([entry]) => entry !== './internal');
  const { node = '*', ...otherEngines } = engines ?? {};
  return [
    'the package',
    `its type is ${type ?? 'commonjs'}`,
    `engines.node accepts ${node}`,
    ...Object.entries({ ...otherEngines, os, cpu, libc }).flatMap(([key, value]) =>
      value === undefined ? [] : `the package requires ${key} ${String(value)}`,
    ),
    ...Object.entries(peerDependencies ?? {}).flatMap(([name, range]) => [
      `the package requires the peer ${name}`,
      // A release moves the ranges between our own packages.
      ...(name.startsWith('@flight-companion/') ? [] : [`the peer ${name} accepts ${range}`]),
    ]),
    ...entries.flatMap(([entry, target]) =>
      (typeof target === 'string' ? ['default'] : Object.keys(target)).map(
        (key) => `exports "${entry}" for ${key}`,
      ),
    ),
    ...Object.keys(bin ?? {}).map((name) => `installs the command ${name}`),
  ];
}

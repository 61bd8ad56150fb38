import { basename } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { CompanionError, errorMessage, LinkConfig } from '@flight-companion/contracts';
import { importAdvice } from '@flight-companion/runtime';
import { probeDns } from './dns.js';
import { httpProbe } from './http.js';
import { proxySetting } from './proxy.js';
import type { Attempt } from './request.js';
import { parseTarget, type Target } from './target.js';

/**
 * A check of your own for the link, which may be async. It passes unless it returns false, throws or outlasts
 * `probe_timeout_s`. `signal` aborts when the monitor stops waiting for it.
 */
export type ProbeFunction = (signal: AbortSignal) => unknown;

export interface Probe {
  readonly name: string;
  readonly run: (attempt: Attempt) => unknown;
  /** It resolves with a server's Date header. */
  readonly tellsTime?: boolean;
}

/** Throws `invalid_config` for a target that makes no sense. It contacts nothing. */
export function buildProbes(config: LinkConfig, own: Readonly<Record<string, ProbeFunction>>): Probe[] {
  const ofTarget = (target: Target): Probe =>
    target.type === 'dns'
      ? { name: target.name, run: ({ signal }) => probeDns(target.server, config.dns_query_name, signal) }
      : { name: target.name, run: httpProbe(target.url, target.expectBody), tellsTime: true };
  const probes = [
    ...targetsOf(config).map(ofTarget),
    ...config.probe_modules.map(ofModule),
    ...Object.entries(own).map(([name, run]) => ({ name, run: ({ signal }: Attempt) => run(signal) })),
  ];
  const repeated = probes.find(({ name }, index) => probes.findIndex((each) => each.name === name) !== index);
  if (repeated)
    throw new CompanionError(
      'invalid_config',
      `The link target ${repeated.name} is listed twice. Remove one.`,
    );
  if (probes.length === 0)
    throw new CompanionError(
      'invalid_config',
      'The link monitor has nothing to probe. List a target, or remove the [link] section.',
    );
  return probes;
}

/** A DNS query cannot go through a proxy, so behind one the default DNS servers would keep the link offline. */
function targetsOf({ targets: declared }: LinkConfig): Target[] {
  const targets = declared.map(parseTarget);
  const isProxied = targets.some((each) => each.type === 'http' && proxySetting(each.url, process.env));
  const isDefault = isDeepStrictEqual(declared, LinkConfig.properties.targets.default);
  return isProxied && isDefault ? targets.filter(({ type }) => type === 'http') : targets;
}

function ofModule(path: string): Probe {
  const run: Probe['run'] = async ({ signal }) => {
    const { probe } = (await import(pathToFileURL(path).href).catch((cause: unknown) => {
      throw new Error(errorMessage(cause) + importAdvice(cause), { cause });
    })) as { probe?: ProbeFunction };
    if (typeof probe !== 'function') throw new Error(`${path} must export a function named probe`);
    return probe(signal);
  };
  return { name: basename(path), run };
}

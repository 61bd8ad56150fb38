import { basename } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CompanionError, errorMessage, type Clock, type LinkConfig } from '@flight-companion/contracts';
import { AwakeClock, importAdvice } from '@flight-companion/runtime';
import { probeDns } from './dns.js';
import { probeHttp } from './http.js';
import { parseTarget } from './target.js';

/** Passes unless it returns false, throws or outlasts the timeout. `signal` aborts when the round gives up on it. */
export type ProbeFunction = (signal: AbortSignal) => unknown;

export interface Probe {
  readonly name: string;
  readonly run: ProbeFunction;
}

/** Throws `invalid_config` for a target that makes no sense. It contacts nothing. */
export function buildProbes(
  config: LinkConfig,
  own: Readonly<Record<string, ProbeFunction>>,
): { probes: Probe[]; dateProbe: Probe | undefined } {
  const targets = config.targets.map(parseTarget);
  const ofTargets = targets.map((target): Probe => ({
    name: target.name,
    run: (signal) =>
      target.type === 'dns'
        ? probeDns(target.server, config.dns_query_name, signal)
        : probeHttp(target.url, target.expectBody, signal),
  }));
  const probes = [
    ...ofTargets,
    ...config.probe_modules.map(ofModule),
    ...Object.entries(own).map(([name, run]) => ({ name, run })),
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
  return { probes, dateProbe: ofTargets[targets.findIndex(({ type }) => type === 'http')] };
}

function ofModule(path: string): Probe {
  const run: ProbeFunction = async (signal) => {
    const { probe } = (await import(pathToFileURL(path).href).catch((cause: unknown) => {
      throw new Error(errorMessage(cause) + importAdvice(cause), { cause });
    })) as { probe?: ProbeFunction };
    if (typeof probe !== 'function') throw new Error(`${path} must export a function named probe`);
    return probe(signal);
  };
  return { name: basename(path), run };
}

export interface ProbeResult {
  readonly name: string;
  readonly failure: string | undefined;
  readonly value?: unknown;
}

/** Never rejects, and settles by the timeout or the stop even if the probe ignores its signal. */
export function runProbe(
  { name, run }: Probe,
  timeoutS: number,
  clock: Clock,
  stop: AbortSignal,
): Promise<ProbeResult> {
  const abort = new AbortController();
  const awake = new AwakeClock(clock);
  return new Promise((done) => {
    const settle = (failure: string | undefined, value?: unknown) => {
      cancelTimer();
      stop.removeEventListener('abort', onStop);
      done({ name, failure, value });
      abort.abort();
    };
    const onStop = () => settle('the monitor has stopped');
    const cancelTimer = awake.at(awake.monotonicNs() + timeoutS * 1e9, () =>
      settle(`no answer within ${timeoutS} s`),
    );
    stop.addEventListener('abort', onStop);
    new Promise((answer) => answer(run(abort.signal))).then(
      (value) => settle(value === false ? 'it returned false' : undefined, value),
      (error: unknown) => settle(errorMessage(error) || 'it cannot be reached'),
    );
  });
}

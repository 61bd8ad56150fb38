import { builtinKinds } from '@flight-companion/contracts';
import { repeatEvery } from '@flight-companion/runtime';
import type { Part, PartContext } from '../context.js';
import { ProcessorHost } from './processor-host.js';

const METRICS_PERIOD_MS = 1000;

interface Processors extends Part {
  readonly hosts: readonly ProcessorHost[];
  /** Resolves when each is up, or has been given up. The next stage does not wait for that. */
  readonly settled: Promise<unknown>;
}

export function startProcessors(context: PartContext): Processors {
  const hosts = context.config.processors.map((config) => new ProcessorHost(config, context));
  const metrics = () => hosts.flatMap(({ coordinator }) => coordinator?.metrics() ?? []);
  const recordMetrics = () =>
    metrics().forEach((each) => context.fdr.publish(builtinKinds.BatchMetricsRecord, each));
  const endMetrics = repeatEvery(METRICS_PERIOD_MS, recordMetrics);
  return {
    hosts,
    settled: Promise.all(hosts.map(({ settled }) => settled)),
    status: () => ({ processors: metrics() }),
    hosted: () => hosts.map(({ status }) => status),
    async stop(graceMs) {
      endMetrics();
      const joined = await Promise.all(hosts.map((host) => host.stop(graceMs)));
      recordMetrics();
      return joined.every(Boolean);
    },
  };
}

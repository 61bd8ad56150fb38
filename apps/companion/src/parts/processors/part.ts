import { builtinKinds } from '@flight-companion/contracts';
import { repeatEvery } from '@flight-companion/runtime';
import type { Part, PartContext } from '../context.js';
import { startHosting } from '../hosting/part.js';
import { ProcessorHost } from './processor-host.js';

const METRICS_PERIOD_MS = 1000;

interface Processors extends Part {
  readonly hosts: readonly ProcessorHost[];
  /** Resolves when each is up, or has been given up. The next stage does not wait for that. */
  readonly settled: Promise<unknown>;
}

export function startProcessors(context: PartContext): Processors | undefined {
  const hosting = context.use(startHosting);
  if (!hosting) return undefined;
  const hosts = context.config.processors.map((config) => new ProcessorHost(config, hosting.host, context));
  const metrics = () => hosts.flatMap((host) => host.metrics ?? []);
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
      await Promise.all(hosts.map((host) => host.stop(graceMs)));
      recordMetrics();
    },
  };
}

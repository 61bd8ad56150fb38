import type { BatchCoordinator } from '@flight-companion/batch-coordinator';
import {
  builtinKinds,
  errorCode,
  errorMessage,
  type BatchHealthEvent,
  type CompanionConfig,
} from '@flight-companion/contracts';
import type { Part, PartContext } from './context.js';

const METRICS_PERIOD_MS = 1000;

/** By name. One that did not start is undefined. */
type Coordinators = ReadonlyMap<string, BatchCoordinator | undefined>;

/** A processor that does not start is logged and recorded, and the flight goes on without it. */
export function startProcessors(context: PartContext): Part & { coordinators: Coordinators } {
  const { fdr } = context;
  const coordinators = new Map<string, BatchCoordinator | undefined>();
  let hasStuckStart = false;

  const start = async ({ name, path, options, ...config }: CompanionConfig['processors'][number]) => {
    const logger = context.logger.child(name);
    const onHealth = (event: BatchHealthEvent) => fdr.publish(builtinKinds.BatchHealth, event);
    try {
      const { BatchCoordinator } = await import('@flight-companion/batch-coordinator');
      coordinators.set(
        name,
        await BatchCoordinator.start({ processor: path, name, config, options, logger, onHealth }),
      );
    } catch (error) {
      coordinators.set(name, undefined);
      hasStuckStart ||= errorCode(error) === 'processor_start_timeout';
      fdr.publish(builtinKinds.ModuleFault, { module: name, during: 'start', message: errorMessage(error) });
      logger.error('batch.start_failed', errorMessage(error), { processor: name, code: errorCode(error) });
    }
  };
  const running = () => [...coordinators.values()].filter((each) => each !== undefined);
  const metrics = () => running().map((each) => each.metrics());
  const recordMetrics = () => metrics().forEach((each) => fdr.publish(builtinKinds.BatchMetricsRecord, each));
  const timer = setInterval(recordMetrics, METRICS_PERIOD_MS);
  return {
    coordinators,
    started: Promise.all(context.config.processors.map(start)),
    status: () => ({ processors: metrics() }),
    async stop(graceMs) {
      clearInterval(timer);
      const joined = await Promise.all(running().map((each) => each.shutdown(graceMs)));
      recordMetrics();
      return joined.every(Boolean) && !hasStuckStart;
    },
  };
}

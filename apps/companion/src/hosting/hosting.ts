import type { BatchCoordinator } from '@flight-companion/batch-coordinator';
import {
  builtinKinds,
  errorCode,
  errorMessage,
  type BatchHealthEvent,
  type CompanionConfig,
  type LinkView,
} from '@flight-companion/contracts';
import type { ThermalHandle } from '@flight-companion/thermal-publisher';
import { shareLink } from '../link/relay.js';
import type { RunContext } from '../run/parts.js';
import { ModuleHost, STOP_GRACE_MS } from './module-host.js';

const METRICS_PERIOD_MS = 1000;
const JOIN_MS = 1000;

export type Processors = ReadonlyMap<string, BatchCoordinator | undefined>;

/** A processor that does not start is logged and recorded, and the flight goes on without it. */
export async function startProcessors(context: RunContext): Promise<Processors> {
  const { config, fdr, shutdown } = context;
  const processors = new Map<string, BatchCoordinator | undefined>();
  const running = () => [...processors.values()].filter((each) => each !== undefined);
  const recordMetrics = () =>
    running().forEach((each) => fdr.publish(builtinKinds.BatchMetricsRecord, each.metrics()));
  const timer = setInterval(recordMetrics, METRICS_PERIOD_MS);
  shutdown.add('The processors', JOIN_MS + 300, async () => {
    clearInterval(timer);
    const joined = await Promise.all(running().map((each) => each.shutdown(JOIN_MS)));
    recordMetrics();
    return joined.every(Boolean);
  });
  await Promise.all(
    config.processors.map(async (each) => processors.set(each.name, await startProcessor(each, context))),
  );
  return processors;
}

async function startProcessor(
  { name, path, options, ...config }: CompanionConfig['processors'][number],
  context: RunContext,
) {
  const { fdr, shutdown } = context;
  const logger = context.logger.child(name);
  try {
    const onHealth = (event: BatchHealthEvent) => fdr.publish(builtinKinds.BatchHealth, event);
    const { BatchCoordinator } = await import('@flight-companion/batch-coordinator');
    return await BatchCoordinator.start({ processor: path, name, config, options, logger, onHealth });
  } catch (error) {
    if (errorCode(error) === 'processor_start_timeout') shutdown.hasStuckStep = true;
    fdr.publish(builtinKinds.ModuleFault, { module: name, during: 'start', message: errorMessage(error) });
    logger.error('batch.start_failed', errorMessage(error), { processor: name, code: errorCode(error) });
    return undefined;
  }
}

export function startModules(
  { config, logger, fdr, shutdown }: RunContext,
  processors: Processors,
  thermal: ThermalHandle,
  link: LinkView,
): ModuleHost[] {
  const hosts = config.modules.map(({ name, path, options = {}, feeds }) => {
    const handlesOf = (coordinator: BatchCoordinator | undefined) =>
      new Map(
        coordinator
          ? feeds.map((feed) => [feed, coordinator.createFeed(`${name}/${feed}`, { isLazy: true })])
          : [],
      );
    const handles = new Map(
      [...processors].map(([processor, coordinator]) => [processor, handlesOf(coordinator)]),
    );
    return new ModuleHost(
      {
        name,
        path,
        options,
        feeds,
        runtimeDir: fdr.runtimeDir,
        thermal,
        link: shareLink(link),
        processors: handles,
      },
      logger,
      fdr,
    );
  });
  shutdown.add(
    'The modules',
    STOP_GRACE_MS + 200,
    async () => (await Promise.all(hosts.map((host) => host.stop()))).every(Boolean),
    'user code',
  );
  return hosts;
}

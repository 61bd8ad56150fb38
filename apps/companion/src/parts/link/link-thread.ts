// The monitor has a thread of its own, because a probe can be the user's code.
import { parentPort, workerData } from 'node:worker_threads';
import { errorMessage, systemClock, type LinkConfig, type LinkState } from '@flight-companion/contracts';
import { LinkMonitor } from '@flight-companion/link-monitor';
import { attachLogger, RateLimit, type LoggerHandle } from '@flight-companion/logging';
import { guardHeap } from '@flight-companion/runtime';
import { openOwnRing } from '../../rings/own-ring.js';

export interface LinkData {
  readonly config: LinkConfig;
  readonly runtimeDir: string;
  readonly logger: LoggerHandle;
}

export type LinkEvent = LinkState | { readonly leak: string };

const tell = (event: LinkEvent) => parentPort?.postMessage(event);
const { config, runtimeDir, logger: handle } = workerData as LinkData;
const sink = openOwnRing({ producerId: 'link_monitor', runtimeDir, capacityBytes: 262_144 });
const logger = attachLogger(handle, { component: 'link_monitor', clock: systemClock, sink });
const monitor = new LinkMonitor({ config, sink, logger });
const strayErrors = new RateLimit(systemClock, 60);
process.on(
  'uncaughtException',
  (error) =>
    strayErrors.hit() > 0 &&
    logger.error('link.probe_failed', `A probe threw outside its call: ${errorMessage(error)}`, { error }),
);
parentPort?.on('message', (order: 'failure' | 'stop') =>
  order === 'stop' ? monitor.stop() : monitor.reportFailure(),
);
if (config.probe_modules.length > 0) guardHeap((leak) => tell({ leak }));
monitor.start();
for await (const state of monitor.subscribe()) tell(state);
sink.close();
process.exit();

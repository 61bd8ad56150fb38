import { parentPort, workerData } from 'node:worker_threads';
import {
  errorMessage,
  openModuleRef,
  systemClock,
  type BatchProcessor,
  type Logger,
} from '@flight-companion/contracts';
import { attachLogger, RateLimit } from '@flight-companion/logging';
import { guardHeap, importAdvice, keepPulse } from '@flight-companion/runtime';
import { Dispatcher, failureIn } from './dispatcher.js';
import type { ProcessorCommand, ProcessorData, ProcessorEvent } from './protocol.js';
import { ProcessorStats } from './shared-memory.js';
import { waitingMessages } from './waiting-messages.js';

const tell = (event: ProcessorEvent) => parentPort?.postMessage(event);

function giveUp(code: Extract<ProcessorEvent, { type: 'not_started' }>['code'], message: string): never {
  tell({ type: 'not_started', code, message });
  process.exit();
}

async function load(url: string): Promise<BatchProcessor> {
  // What a module exports is known only at run time.
  const found = (await import(url).catch((error: unknown) =>
    giveUp('processor_invalid', errorMessage(error) + importAdvice(error)),
  )) as Partial<BatchProcessor>;
  const { id, process: run, capabilities = [] } = found;
  if (typeof id !== 'string' || typeof run !== 'function' || !Array.isArray(capabilities)) {
    giveUp(
      'processor_invalid',
      'it must export a string `id`, a function `process`, and any `capabilities` as an array',
    );
  }
  return found as BatchProcessor;
}

async function stop(processor: BatchProcessor, logger: Logger): Promise<never> {
  try {
    const failure = failureIn(await processor.onStop?.());
    if (failure !== undefined) throw new Error(failure);
  } catch (error) {
    logger.error('batch.stop_failed', `onStop of ${processor.id} failed: ${errorMessage(error)}`, { error });
  }
  process.exit();
}

const data = workerData as ProcessorData;
const stats = new ProcessorStats(data.stats);
// This also keeps the thread alive while onStart waits on something that Node cannot see.
setInterval(
  () => stats.set('aliveAtNs', systemClock.monotonicNs()),
  Math.min(1000, data.config.hang_timeout_ms / 4),
);

guardHeap((message) => tell({ type: 'out_of_memory', message }), data.config.max_memory_bytes);

if (data.prepareThread) await openModuleRef(data.prepareThread);
const sink = data.sink && (await openModuleRef(data.sink));
process.on('exit', () => sink?.close());
const processor = await load(data.url);
const logger = attachLogger(data.logger, { component: processor.id, clock: systemClock, sink });
let failure: string | undefined;
try {
  failure = failureIn(await processor.onStart?.({ options: data.options, logger }));
} catch (error) {
  giveUp('processor_start_threw', `onStart threw: ${errorMessage(error)}`);
}
if (failure !== undefined) giveUp('processor_start_failed', `onStart failed: ${failure}`);

const errorTexts = new RateLimit(systemClock, 0.25);
const dispatcher = new Dispatcher(
  processor,
  data,
  (message) => errorTexts.hit() > 0 && tell({ type: 'batch_error', message: message.slice(0, 1000) }),
);
const obey = (command: ProcessorCommand) => {
  if (command.type === 'feed') dispatcher.addFeed(command.feedId, command.port, command.memory);
  else void dispatcher.stop().then(() => stop(processor, logger));
};
// A feed that was made before an item was submitted must count when that item's batch is formed.
dispatcher.beforeBatch = () => {
  if (parentPort) for (const message of waitingMessages(parentPort)) obey(message as ProcessorCommand);
};
parentPort?.on('message', obey);
stats.set('busySinceNs', 0);
stats.set('aliveAtNs', systemClock.monotonicNs());
tell({ type: 'started', id: processor.id, capabilities: (processor.capabilities ?? []).map(String) });
// A batch that never ends is a hang too, although the event loop turns.
dispatcher.onProgress = keepPulse(() => stats.get('busySinceNs') > 0);

import { pathToFileURL } from 'node:url';
import { parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { BatchFeed, type FeedHandle } from '@flight-companion/batch-coordinator';
import {
  CompanionError,
  errorMessage,
  systemClock,
  type InferenceRuntime,
  type ModuleContext,
} from '@flight-companion/contracts';
import { attachLogger } from '@flight-companion/logging';
import { guardHeap, importAdvice, keepPulse } from '@flight-companion/runtime';
import { ThermalReader } from '@flight-companion/thermal-publisher';
import { openOwnRing } from '../rings/own-ring.js';
import { CatchingUpFeed, type Feed } from './catch-up.js';
import { markCrashesAs } from './crash-marks.js';
import { followLink } from './link-relay.js';
import type { ModuleData, ModuleEvent, ModuleOrder, Phase } from './module-protocol.js';
import { SHARED_FDS } from './protocol.js';
import { SharedSnapshot } from './shared-snapshot.js';

const WAIT_POLL_MS = 10;

interface Hosted {
  start?: (context: ModuleContext) => unknown;
  stop?: () => unknown;
}

const data = workerData as ModuleData;
const { config, runtimeDir } = data;
markCrashesAs(data.index);
const fdr = openOwnRing({ producerId: config.name, runtimeDir, capacityBytes: data.ringBytes });
const logger = attachLogger(data.logger, { component: config.name, clock: systemClock, sink: fdr });
const reader = ThermalReader.fromFd(SHARED_FDS.thermalState);
const thermalState = () => reader.read();
const autopilot = new SharedSnapshot(data.autopilot);
const stopping = new AbortController();
const runtimes = new Map<string, InferenceRuntime>();
const feedHandles = new Map<string, ReadonlyMap<string, FeedHandle>>();
const beat = keepPulse();
let hosted: Hosted | undefined;
let firstError: unknown;

const tell = (event: ModuleEvent) => parentPort?.postMessage(event);
const fault = (during: Phase, error: unknown) =>
  tell({
    type: 'fault',
    during,
    message: errorMessage(error).slice(0, 4096) + importAdvice(error),
    stack: error instanceof Error ? error.stack : undefined,
  });
const unknown = (what: string, name: string, known: Iterable<string>) =>
  new CompanionError(
    'invalid_config',
    `There is no ${what} named ${name}. The config has: ${[...known].join(', ') || 'none'}.`,
  );

function obey(order: ModuleOrder): void {
  if (order.type === 'stop') void stop();
  else feedHandles.set(order.name, order.feeds);
}

/**
 * Holds the whole thread while the processor loads. If only `infer` waited, a module that infers on a timer would
 * pile up calls meanwhile, and fail at its cap.
 */
function awaitProcessor(processor: string): ReadonlyMap<string, FeedHandle> {
  const sleepCell = new Int32Array(new SharedArrayBuffer(4));
  tell({ type: 'waiting', processor });
  while (!feedHandles.has(processor) && !stopping.signal.aborted) {
    const next = parentPort && receiveMessageOnPort(parentPort);
    if (next) obey(next.message as ModuleOrder);
    else Atomics.wait(sleepCell, 0, 0, WAIT_POLL_MS);
    beat();
  }
  tell({ type: 'waiting', processor: undefined });
  return feedHandles.get(processor) ?? new Map();
}

/** Its feeds are registered now, so a module that never uses a processor does not make its batches wait. */
function openRuntime(processor: string): InferenceRuntime {
  if (!data.processors.includes(processor)) throw unknown('processor', processor, data.processors);
  const mustWait = !feedHandles.has(processor);
  const handles = feedHandles.get(processor) ?? awaitProcessor(processor);
  const code = feedHandles.has(processor) ? 'processing_failed' : 'aborted';
  const open = (handle: FeedHandle): Feed => {
    const feed = new BatchFeed(handle);
    return mustWait ? new CatchingUpFeed(feed, handle.config.max_in_flight_per_feed) : feed;
  };
  const feeds = new Map([...handles].map(([name, handle]) => [name, open(handle)]));
  return {
    thermalState,
    infer(input, options) {
      const name = options?.feed ?? config.feeds[0] ?? '';
      if (feeds.size === 0)
        return Promise.reject(new CompanionError(code, `The processor ${processor} did not start.`));
      return feeds.get(name)?.submit(input, options) ?? Promise.reject(unknown('feed', name, config.feeds));
    },
  };
}

const context: ModuleContext = {
  name: config.name,
  options: config.options ?? {},
  feeds: config.feeds,
  fdr,
  logger,
  link: followLink(data.link, logger),
  signal: stopping.signal,
  thermalState,
  autopilotState: () => autopilot.read(),
  runtime<Input, Output>(processor: string) {
    const runtime = runtimes.get(processor) ?? openRuntime(processor);
    runtimes.set(processor, runtime);
    // The module and its processor agree on these types; nothing here can check them.
    return runtime as InferenceRuntime<Input, Output>;
  },
};

/** Runs once, at the shutdown or after the module's first uncaught error, whichever comes first. */
async function stop(): Promise<void> {
  if (stopping.signal.aborted) return;
  stopping.abort();
  // Not from inside the module's own call of `runtime`.
  await Promise.resolve();
  try {
    await hosted?.stop?.();
  } catch (error) {
    // A `stop` that awaits the module's loop gets that loop's error again.
    if (error !== firstError && !isAbort(error)) fault('stop', error);
  }
  process.exit();
}

/** Work that the abort itself cut short is no fault. */
const isAbort = (error: unknown) =>
  error instanceof Error &&
  (error.name === 'AbortError' || (error instanceof CompanionError && error.code === 'aborted'));

function failAndStop(during: 'start' | 'run', error: unknown): void {
  if (!stopping.signal.aborted) {
    firstError = error;
    fault(during, error);
  } else if (!isAbort(error)) fault('stop', error);
  void stop();
}

process.on('exit', () => fdr.close());
process.on('uncaughtException', (error) => failAndStop('run', error));
parentPort?.on('message', obey);
// Without its `stop`, during which the leak would go on.
guardHeap((message) => tell({ type: 'fault', during: 'run', message }), config.max_memory_bytes);
try {
  // What a module exports is known only at run time.
  hosted = (await import(pathToFileURL(config.path).href)) as Hosted;
  if (typeof hosted.start !== 'function')
    throw new Error(`${config.path} must export a function named start`);
  if (!stopping.signal.aborted) await hosted.start(context);
  tell({ type: 'started' });
} catch (error) {
  failAndStop('start', error);
}

import { pathToFileURL } from 'node:url';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { BatchFeed, type FeedHandle } from '@flight-companion/batch-coordinator';
import {
  CompanionError,
  errorCode,
  errorMessage,
  systemClock,
  type InferenceRuntime,
  type ModuleContext,
} from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { attachLogger, type LoggerHandle } from '@flight-companion/logging';
import { ThermalReader, type ThermalHandle } from '@flight-companion/thermal-publisher';
import { followLink } from '../link/relay.js';

export interface ModuleData {
  readonly name: string;
  readonly path: string;
  readonly options: Record<string, unknown>;
  readonly feeds: readonly string[];
  readonly runtimeDir: string;
  readonly logger: LoggerHandle;
  readonly thermal: ThermalHandle;
  readonly link: MessagePort;
  /** Each processor's feeds by name. A processor that did not start has none. */
  readonly processors: ReadonlyMap<string, ReadonlyMap<string, FeedHandle>>;
}

export type ModuleEvent =
  | { type: 'started' }
  | { type: 'fault'; during: 'start' | 'run' | 'stop'; message: string; stack: string | undefined };

interface Hosted {
  start?: (context: ModuleContext) => unknown;
  stop?: () => unknown;
}

const data = workerData as ModuleData;
const fdr = FdrClient.open({ producerId: data.name, runtimeDir: data.runtimeDir });
const logger = attachLogger(data.logger, { component: data.name, clock: systemClock, sink: fdr });
const reader = new ThermalReader(data.thermal);
const thermalState = () => reader.read();
const stopping = new AbortController();
const runtimes = new Map<string, InferenceRuntime>();
let hosted: Hosted | undefined;

function adviceFor(error: unknown): string {
  if (errorCode(error) === 'ERR_MODULE_NOT_FOUND')
    return ". Packages are looked for in a node_modules folder beside the module's file, or above it.";
  return error instanceof SyntaxError && /'export'|import statement/.test(error.message)
    ? '. It must be an ES module: name it .mjs.'
    : '';
}

const tell = (event: ModuleEvent) => parentPort?.postMessage(event);
const fault = (during: 'start' | 'run' | 'stop', error: unknown) =>
  tell({
    type: 'fault',
    during,
    message: errorMessage(error).slice(0, 4096) + adviceFor(error),
    stack: error instanceof Error ? error.stack : undefined,
  });
const unknown = (what: string, name: string, known: Iterable<string>) =>
  new CompanionError(
    'invalid_config',
    `There is no ${what} named ${name}. The config has: ${[...known].join(', ') || 'none'}.`,
  );

/** Its feeds are registered now, so a module that never uses a processor does not make its batches wait. */
function openRuntime(processor: string): InferenceRuntime {
  const handles = data.processors.get(processor);
  if (!handles) throw unknown('processor', processor, data.processors.keys());
  const feeds = new Map([...handles].map(([name, handle]) => [name, new BatchFeed(handle)]));
  return {
    thermalState,
    infer(input, options) {
      const name = options?.feed ?? data.feeds[0] ?? '';
      if (feeds.size === 0)
        return Promise.reject(
          new CompanionError('processing_failed', `The processor ${processor} did not start.`),
        );
      return feeds.get(name)?.submit(input, options) ?? Promise.reject(unknown('feed', name, data.feeds));
    },
  };
}

const context: ModuleContext = {
  name: data.name,
  options: data.options,
  feeds: data.feeds,
  fdr,
  logger,
  link: followLink(data.link, logger),
  signal: stopping.signal,
  thermalState,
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
  // So that a stop() that waits for ever is seen as that, and not as a clean exit.
  setInterval(() => undefined, 1000);
  try {
    await hosted?.stop?.();
  } catch (error) {
    fault('stop', error);
  }
  fdr.close();
  process.exit();
}

function failAndStop(during: 'start' | 'run', error: unknown): void {
  // Work that the abort itself cut short is no fault.
  const isAbort =
    error instanceof Error &&
    (error.name === 'AbortError' || (error instanceof CompanionError && error.code === 'aborted'));
  if (!stopping.signal.aborted) fault(during, error);
  else if (!isAbort) fault('stop', error);
  void stop();
}

process.on('uncaughtException', (error) => failAndStop('run', error));
parentPort?.on('message', () => void stop());
try {
  // What a module exports is known only at run time.
  hosted = (await import(pathToFileURL(data.path).href)) as Hosted;
  if (typeof hosted.start !== 'function') throw new Error(`${data.path} must export a function named start`);
  if (!stopping.signal.aborted) await hosted.start(context);
  tell({ type: 'started' });
} catch (error) {
  failAndStop('start', error);
}

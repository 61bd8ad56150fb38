import { MessageChannel, receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import type { Clock, Logger, LogRecord, RecordSink } from '@flight-companion/contracts';
import { recordLogger } from './record-logger.js';

const MAX_IN_FLIGHT = 1000;
const IN_FLIGHT = 0;
const DROPPED = 1;

/** What another thread passes to {@link attachLogger}. Send it there with `port` in the transfer list. */
export interface LoggerHandle {
  readonly port: MessagePort;
  readonly counters: SharedArrayBuffer;
}

/** The receiving end of another thread's log, as {@link bridgeLogger} returns it. */
export interface LoggerBridge {
  readonly handle: LoggerHandle;
  /** Prints the lines that are still on their way, and closes the port. */
  close(): void;
}

/**
 * Lets another thread log through `logger`. Send that thread the bridge's `handle`, for {@link attachLogger}.
 * At most 1,000 lines wait while this thread is busy; more are dropped and counted.
 */
export function bridgeLogger(logger: Logger): LoggerBridge {
  const { port1, port2 } = new MessageChannel();
  const counters = new Int32Array(new SharedArrayBuffer(8));
  const receive = (record: LogRecord): void => {
    Atomics.sub(counters, IN_FLIGHT, 1);
    logger.relay(record);
    const count = Atomics.exchange(counters, DROPPED, 0);
    if (count === 0) return;
    logger.warn('logging.lines_dropped', `A thread logged too fast: ${count} lines were not printed.`, {
      count,
    });
  };
  port1.on('message', receive).unref();
  return {
    handle: { port: port2, counters: counters.buffer },
    close() {
      for (let left = MAX_IN_FLIGHT; left > 0; left--) {
        const next = receiveMessageOnPort(port1);
        if (!next) break;
        receive(next.message as LogRecord);
      }
      port1.close();
    },
  };
}

/**
 * Makes a logger whose lines are printed by the thread that called {@link bridgeLogger}. WARN and ERROR also
 * go straight to `sink`, however busy that thread is.
 */
export function attachLogger(
  handle: LoggerHandle,
  options: { component: string; clock: Clock; sink?: RecordSink | undefined },
): Logger {
  const counters = new Int32Array(handle.counters);
  return recordLogger(options.component, {
    clock: options.clock,
    sink: options.sink,
    isPrinted: () => true,
    print(record) {
      const isFull = Atomics.load(counters, IN_FLIGHT) >= MAX_IN_FLIGHT;
      Atomics.add(counters, isFull ? DROPPED : IN_FLIGHT, 1);
      if (!isFull) handle.port.postMessage(record);
    },
  });
}

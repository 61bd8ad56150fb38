import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { isInstalled } from '../compare.js';
import type { Example } from '../records.js';

export interface Peer {
  readonly name: string;
  readonly send: (example: Example) => void;
  /** Resolves once its other thread has caught up, so that no backlog falls on the next measurement. */
  readonly drain: () => Promise<unknown>;
  readonly close: () => Promise<unknown>;
}

/** Like the others, it carries the kind and the time. Its thread only receives. */
function postMessagePeer(): Peer {
  const worker = new Worker(
    `const { parentPort: port } = require('node:worker_threads'); port.on('message', (value) => value === null && port.postMessage(null));`,
    { eval: true },
  );
  return {
    name: 'postMessage',
    send: ({ kind, payload }) => worker.postMessage({ kind: kind.name, at_ms: performance.now(), payload }),
    drain: () => {
      worker.postMessage(null);
      return once(worker, 'message');
    },
    close: () => worker.terminate(),
  };
}

async function pinoPeer(dir: string): Promise<Peer> {
  const { pino, transport } = (await import('pino')).default;
  const stream = transport({
    target: 'pino/file',
    options: { destination: join(dir, 'pino.log') },
  });
  await once(stream, 'ready');
  const logger = pino({ base: null }, stream);
  return {
    name: 'pino',
    send: ({ kind, payload }) => logger.info(payload, kind.name),
    drain: () => {
      stream.flushSync();
      return sleep(2);
    },
    close: () => {
      stream.end();
      return sleep(50);
    },
  };
}

export const openPeers = async (dir: string): Promise<Peer[]> => [
  postMessagePeer(),
  ...(isInstalled('pino') ? [await pinoPeer(dir)] : []),
];

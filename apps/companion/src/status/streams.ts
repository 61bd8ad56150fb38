import type { ServerResponse } from 'node:http';

export const MAX_STREAMS = 32;
/** A browser that misses this many events in a row is cut off. It reconnects when it wakes. */
const MAX_MISSED = 60;

/** Server-sent events. A browser that is behind misses events, so at most one write's worth waits for it. */
export class EventStreams {
  readonly #missed = new Map<ServerResponse, number>();

  get size(): number {
    return this.#missed.size;
  }

  add(response: ServerResponse, first: Record<string, unknown>): void {
    response.writeHead(200, {
      'content-type': 'text/event-stream',
      'cache-control': 'no-store',
      // nginx would otherwise hold the events back until its buffer is full.
      'x-accel-buffering': 'no',
    });
    response.write(`retry: 1000\n\n${frames(first)}`);
    this.#missed.set(response, 0);
    response.on('close', () => this.#missed.delete(response));
  }

  send(events: Record<string, unknown>): void {
    const text = frames(events);
    for (const [response, missed] of this.#missed) {
      this.#missed.set(response, response.writableNeedDrain ? missed + 1 : 0);
      if (!response.writableNeedDrain) response.write(text);
      else if (missed >= MAX_MISSED) response.destroy();
    }
  }
}

const frames = (events: Record<string, unknown>) =>
  Object.entries(events)
    .map(([name, data]) => `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`)
    .join('');

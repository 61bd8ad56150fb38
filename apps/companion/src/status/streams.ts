import type { ServerResponse } from 'node:http';
import type { CompanionStatus } from '@flight-companion/contracts';

export const MAX_STREAMS = 32;
/** A browser that misses this many events in a row is cut off. It reconnects when it wakes. */
const MAX_MISSED = 60;

/** What one reader may see of a status. */
export type View = (status: CompanionStatus) => CompanionStatus;

/** Server-sent events. A browser that is behind misses events, so at most one write's worth waits for it. */
export class EventStreams {
  readonly #streams = new Map<ServerResponse, { readonly view: View; missed: number }>();

  get size(): number {
    return this.#streams.size;
  }

  add(response: ServerResponse, view: View, first: Record<string, unknown>): void {
    response.writeHead(200, {
      'content-type': 'text/event-stream',
      'cache-control': 'no-store',
      // nginx would otherwise hold the events back until its buffer is full.
      'x-accel-buffering': 'no',
    });
    response.write(`retry: 1000\n\n${frames(first)}`);
    this.#streams.set(response, { view, missed: 0 });
    response.on('close', () => this.#streams.delete(response));
  }

  send(status: CompanionStatus): void {
    const texts = new Map<View, string>();
    for (const [response, stream] of this.#streams) {
      const text = texts.get(stream.view) ?? frames({ status: stream.view(status) });
      texts.set(stream.view, text);
      stream.missed = response.writableNeedDrain ? stream.missed + 1 : 0;
      if (stream.missed === 0) response.write(text);
      else if (stream.missed > MAX_MISSED) response.destroy();
    }
  }
}

const frames = (events: Record<string, unknown>) =>
  Object.entries(events)
    .map(([name, data]) => `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`)
    .join('');

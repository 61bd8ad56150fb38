import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { CompanionError } from '@flight-companion/contracts';
import type { FeedNotice } from './protocol.js';
import { ENDINGS, FeedMemory, pendingOf, type ItemCounts } from './shared-memory.js';

const MAX_FEEDS = 1024;
const COUNTERS = ['submitted', ...ENDINGS] as const;

export interface RegisteredFeed {
  readonly id: string;
  readonly notices: MessagePort;
  readonly memory: FeedMemory;
}

/** The coordinator's view of its feeds: a message port to each, and their counts, which outlive them. */
export class FeedRegistry {
  readonly feeds = new Set<RegisteredFeed>();
  readonly #ofClosedFeeds = FeedMemory.create(0).counts();

  add(id: string, slots: number): { feed: RegisteredFeed; port: MessagePort } {
    if (this.feeds.size >= MAX_FEEDS)
      throw new CompanionError(
        'invalid_config',
        `A processor takes ${MAX_FEEDS} feeds. Close those that are done.`,
      );
    const { port1, port2 } = new MessageChannel();
    const feed = { id, notices: port1, memory: FeedMemory.create(slots) };
    this.feeds.add(feed);
    // A port hears of its peer's end only while it is listening.
    port1
      .on('message', () => undefined)
      .on('close', () => this.#retire(feed))
      .unref();
    return { feed, port: port2 };
  }

  tell(notice: Exclude<FeedNotice, { type: 'up' }>): void {
    for (const { notices } of this.feeds) notices.postMessage(notice);
  }

  counts(): ItemCounts {
    const totals = { ...this.#ofClosedFeeds };
    for (const { memory } of this.feeds) addTo(totals, memory.counts());
    return totals;
  }

  /** A feed whose thread died leaves items that nobody waits for. */
  #retire(feed: RegisteredFeed): void {
    const counts = feed.memory.counts();
    addTo(this.#ofClosedFeeds, { ...counts, aborted: counts.aborted + pendingOf(counts) });
    this.feeds.delete(feed);
  }
}

function addTo(totals: ItemCounts, counts: ItemCounts): void {
  for (const counter of COUNTERS) totals[counter] += counts[counter];
}

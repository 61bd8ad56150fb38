import { watch, type FSWatcher } from 'node:fs';
import { basename } from 'node:path';
import { WAKE_GAP_NS } from '@flight-companion/fdr-client/internal';
import { attempt } from '@flight-companion/runtime';

/**
 * A producer that has woken the recorder does not do so again within the gap. The second more covers the upkeep's
 * next look at a ring that has been deleted, whose writes are then heard no more.
 */
const ALERT_MS = WAKE_GAP_NS / 1e6 + 1200;
/** The recorder's own heartbeat is a write to each ring, about once a second. */
const DEAF_MS = 2500;

/** Hears, through inotify, of new rings and of producers that wake the recorder. */
export class WakeWatch {
  readonly #dir: string;
  readonly #isWake: (ringName: string) => boolean;
  readonly #onWake: () => void;
  #watcher: FSWatcher | undefined;
  #watchedMs = -Infinity;
  #heardMs = -Infinity;
  #alertUntilMs = 0;

  /** `isWake` tells a producer's write to that ring from the recorder's own. */
  constructor(runtimeDir: string, isWake: (ringName: string) => boolean, onWake: () => void) {
    this.#dir = runtimeDir;
    this.#isWake = isWake;
    this.#onWake = onWake;
  }

  /**
   * Whether the recorder can count on being woken. It cannot where inotify is used up, or has no events for this
   * filesystem or folder. The watch is then made again every few seconds.
   */
  mayDoze(): boolean {
    const nowMs = performance.now();
    if (nowMs - this.#heardMs < DEAF_MS) return nowMs >= this.#alertUntilMs;
    if (nowMs - this.#watchedMs >= DEAF_MS) this.#watch(nowMs);
    return false;
  }

  close(): void {
    this.#watcher?.close();
  }

  #watch(nowMs: number): void {
    this.close();
    this.#watchedMs = nowMs;
    this.#alertUntilMs = nowMs + ALERT_MS;
    this.#watcher = attempt(() =>
      watch(this.#dir, { persistent: false }, (type, name) => this.#hear(type, name)).on(
        'error',
        () => undefined,
      ),
    );
  }

  #hear(type: 'rename' | 'change', name: string | null): void {
    // The folder itself has been moved or removed.
    if (name === basename(this.#dir)) this.#heardMs = this.#watchedMs = -Infinity;
    if (!name?.endsWith('.ring')) return;
    const nowMs = performance.now();
    // A ring may go with its folder, so only a later write shows that the watch still hears.
    this.#heardMs = type === 'change' ? nowMs : -Infinity;
    if (type === 'change' && !this.#isWake(name)) return;
    this.#alertUntilMs = nowMs + ALERT_MS;
    this.#onWake();
  }
}

import { watch, type FSWatcher } from 'node:fs';
import { basename } from 'node:path';
import { WAKE_GAP_NS } from '@flight-companion/fdr-client/internal';
import { attempt } from '@flight-companion/runtime';

/**
 * A producer that has woken the recorder does not do so again within the gap. The second more lasts until the
 * periodic checks notice a deleted ring, whose writes inotify no longer reports.
 */
const STAY_AWAKE_MS = WAKE_GAP_NS / 1e6 + 1200;
/** The recorder writes a heartbeat to each ring about once a second, so this long without an event means that the watch has failed. */
const NO_EVENTS_MS = 2500;

/** Learns, through inotify, of new rings and of producers that wake the recorder. */
export class WakeWatch {
  readonly #dir: string;
  readonly #isWake: (ringName: string) => boolean;
  readonly #onWake: () => void;
  #watcher: FSWatcher | undefined;
  #watchedMs = -Infinity;
  #lastEventMs = -Infinity;
  #awakeUntilMs = 0;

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
  maySleep(): boolean {
    const nowMs = performance.now();
    if (nowMs - this.#lastEventMs < NO_EVENTS_MS) return nowMs >= this.#awakeUntilMs;
    if (nowMs - this.#watchedMs >= NO_EVENTS_MS) this.#watch(nowMs);
    return false;
  }

  close(): void {
    this.#watcher?.close();
  }

  #watch(nowMs: number): void {
    this.close();
    this.#watchedMs = nowMs;
    this.#awakeUntilMs = nowMs + STAY_AWAKE_MS;
    this.#watcher = attempt(() =>
      watch(this.#dir, { persistent: false }, (type, name) => this.#onEvent(type, name)).on(
        'error',
        () => undefined,
      ),
    );
  }

  #onEvent(type: 'rename' | 'change', name: string | null): void {
    // The folder itself has been moved or removed.
    if (name === basename(this.#dir)) {
      this.#lastEventMs = -Infinity;
      this.#watchedMs = -Infinity;
    }
    if (!name?.endsWith('.ring')) return;
    const nowMs = performance.now();
    // A ring may go with its folder, so only a later write shows that the watch still works.
    this.#lastEventMs = type === 'change' ? nowMs : -Infinity;
    if (type === 'change' && !this.#isWake(name)) return;
    this.#awakeUntilMs = nowMs + STAY_AWAKE_MS;
    this.#onWake();
  }
}

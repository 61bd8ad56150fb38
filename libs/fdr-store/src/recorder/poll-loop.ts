import type { Recorder } from './recorder.js';
import { WakeWatch } from './wake-watch.js';

const STATUS_PERIOD_MS = 1000;

export interface StopSource {
  /** The companion has asked for the end, or has gone. */
  isStopping(): boolean;
  /** Called when that becomes true. */
  onStopping?: () => void;
}

/**
 * Polls the recorder when it asks, and sooner when a producer wakes it, until the stop or until its folder is gone.
 * It uses plain timers, because a promise for each poll would double what an idle one costs.
 */
export function pollWhilePossible(
  recorder: Recorder,
  runtimeDir: string,
  stop: StopSource,
  sendStatus: () => void,
): Promise<void> {
  let nextStatusMs = 0;
  let sentRevision: string | undefined;
  let timer: NodeJS.Timeout | undefined;
  return new Promise((done) => {
    const wake = () => {
      // A failing disk is retried only after the back-off.
      const isBackingOff = recorder.writeError !== undefined && !stop.isStopping();
      if (!timer || isBackingOff) return;
      clearTimeout(timer);
      timer = undefined;
      setImmediate(poll);
    };
    const wakes = new WakeWatch(runtimeDir, (name) => recorder.rings.takeWake(name), wake);
    stop.onStopping = wake;
    const poll = () => {
      timer = undefined;
      const delayMs = recorder.poll(wakes.maySleep());
      if (recorder.revision !== sentRevision || performance.now() >= nextStatusMs) {
        sentRevision = recorder.revision;
        nextStatusMs = performance.now() + STATUS_PERIOD_MS;
        sendStatus();
      }
      if (stop.isStopping() || recorder.folder.isGone) {
        wakes.close();
        done();
      } else if (delayMs === 0) setImmediate(poll);
      else timer = setTimeout(poll, Math.floor(delayMs));
    };
    poll();
  });
}

import { repeatEvery, TICK_MS } from './shared-tick.js';

const MAX_PERIOD_MS = 1000;

/** Shows another thread that this one's event loop turns. It can be cloned. */
export interface Pulse {
  readonly beats: Int32Array;
  readonly timeoutMs: number;
}

const periodOf = ({ timeoutMs }: Pulse) => Math.min(MAX_PERIOD_MS, timeoutMs / 8);

export const createPulse = (timeoutMs: number): Pulse => ({
  beats: new Int32Array(new SharedArrayBuffer(4)),
  timeoutMs,
});

/** On the watched thread. Returns a function that beats once, for a thread that is awake anyway or blocks on purpose. */
export function keepPulse(pulse: Pulse): () => void {
  const beat = () => {
    Atomics.add(pulse.beats, 0, 1);
    timer.refresh();
  };
  const timer = setInterval(beat, periodOf(pulse));
  beat();
  return beat;
}

/**
 * Calls `onHang` when the beats, once begun, have stopped for the timeout. It counts its own checks and reads no clock,
 * so a pause of the whole process is no hang. Returns a function that ends the watch.
 */
export function watchPulse(pulse: Pulse, onHang: () => void): () => void {
  const periodMs = periodOf(pulse);
  const lookMs = Math.min(periodMs, TICK_MS);
  let last = 0;
  let silentMs = 0;
  const end = repeatEvery(lookMs, () => {
    const beats = Atomics.load(pulse.beats, 0);
    silentMs = beats === last && beats !== 0 ? silentMs + lookMs : 0;
    last = beats;
    // The last beat can have come a period before the thread got stuck.
    if (silentMs < pulse.timeoutMs + periodMs) return;
    end();
    onHang();
  });
  return end;
}

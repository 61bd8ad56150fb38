import type { SupervisionRules } from './supervisor.js';

export interface HelperRow extends SupervisionRules {
  readonly type: 'process' | 'thread';
  /** The helper that starts it, and with which it ends. Default: the main thread. */
  readonly host?: 'recorder' | 'thermal' | 'workers';
}

const STABLE_MS = 60_000;

/**
 * Every helper process and thread. docs/architecture.md says what each does.
 * One that holds a lock or a ring has a `maxStuck` of 1, since its successor could not take those.
 */
export const HELPERS = {
  recorder: {
    type: 'process',
    startMs: 60_000,
    // Twice the usual saturation deadline, so that a stall is reported as one first.
    silenceMs: 20_000,
    waitsOnDisk: true,
    firstMs: 0,
    stepMs: 25,
    maxMs: 1000,
    stableAfterMs: 2000,
    maxStuck: 1,
  },
  recovery: {
    type: 'thread',
    host: 'recorder',
    startMs: 60_000,
    // A job is one synchronous call, as long as its flight is large.
    silenceMs: Infinity,
    firstMs: 100,
    maxMs: 5000,
    stableAfterMs: STABLE_MS,
    maxStuck: 1,
  },
  thermal: {
    type: 'thread',
    startMs: 45_000,
    silenceMs: 6000,
    firstMs: 250,
    maxMs: 4000,
    stableAfterMs: STABLE_MS,
    maxStuck: 1,
  },
  sysfs: {
    type: 'process',
    host: 'thermal',
    startMs: 5000,
    silenceMs: 3000,
    firstMs: 0,
    stepMs: 250,
    maxMs: 1000,
    stableAfterMs: 2000,
    maxStuck: 3,
  },
  nvml: {
    type: 'process',
    host: 'thermal',
    startMs: 6000,
    silenceMs: 2000,
    firstMs: 500,
    maxMs: 30_000,
    stableAfterMs: 30_000,
    maxStuck: 3,
  },
  jtop: {
    type: 'process',
    host: 'thermal',
    startMs: 6000,
    silenceMs: 4000,
    firstMs: 500,
    maxMs: 30_000,
    stableAfterMs: 30_000,
    maxStuck: 3,
  },
  vitals: {
    type: 'process',
    startMs: 15_000,
    silenceMs: 15_000,
    firstMs: 250,
    maxMs: 30_000,
    stableAfterMs: STABLE_MS,
    maxStuck: 3,
  },
  autopilot: {
    type: 'process',
    startMs: 30_000,
    silenceMs: 5000,
    firstMs: 250,
    maxMs: 5000,
    stableAfterMs: STABLE_MS,
    maxStuck: 3,
  },
  link: {
    type: 'thread',
    startMs: 30_000,
    // On top of the time between two rounds of probes.
    silenceMs: 5000,
    firstMs: 500,
    maxMs: 30_000,
    stableAfterMs: STABLE_MS,
    maxStuck: 1,
  },
  uplink: {
    type: 'process',
    startMs: 60_000,
    silenceMs: 30_000,
    waitsOnDisk: true,
    firstMs: 1000,
    maxMs: 5000,
    stableAfterMs: STABLE_MS,
    maxStuck: 3,
  },
  modules: {
    type: 'process',
    startMs: 60_000,
    silenceMs: 15_000,
    waitsOnDisk: true,
    firstMs: 100,
    maxMs: 5000,
    stableAfterMs: STABLE_MS,
    maxStuck: 1,
  },
  workers: {
    type: 'thread',
    startMs: 60_000,
    // Replacing it restarts every worker.
    silenceMs: 20_000,
    waitsOnDisk: true,
    firstMs: 100,
    maxMs: 5000,
    stableAfterMs: STABLE_MS,
    maxStuck: 1,
  },
  guardian: {
    type: 'process',
    host: 'workers',
    startMs: 60_000,
    silenceMs: 15_000,
    firstMs: 100,
    maxMs: 5000,
    stableAfterMs: STABLE_MS,
    maxStuck: 3,
  },
  database: {
    type: 'process',
    host: 'workers',
    startMs: 60_000,
    silenceMs: 30_000,
    waitsOnDisk: true,
    firstMs: 500,
    maxMs: 4000,
    stableAfterMs: STABLE_MS,
    maxStuck: 1,
  },
} as const satisfies Record<string, HelperRow>;

export type HelperName = keyof typeof HELPERS;

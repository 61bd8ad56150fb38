import { repeatEvery } from '@flight-companion/runtime';
import { findStrayRings } from '../status/stray-rings.js';
import type { Part, PartContext } from './context.js';

const PERIOD_MS = 5000;

/** The folders that it looks into are in memory, so this thread waits on no disk. */
export function startStrayRings({ recorder }: PartContext): Part {
  let stray_rings = findStrayRings(recorder.runtimeDir);
  const stop = repeatEvery(PERIOD_MS, () => {
    stray_rings = findStrayRings(recorder.runtimeDir);
  });
  return { status: () => ({ stray_rings }), stop };
}

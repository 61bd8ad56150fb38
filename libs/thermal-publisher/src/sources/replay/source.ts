import type { Logger, ThermalSource } from '@flight-companion/contracts';
import { loadReplayFile } from './file.js';

/** Gives one of the file's readings at each poll. After the last there is no telemetry. */
export function openReplaySource(
  path: string,
  { logger, onReplayEnd }: { logger: Logger; onReplayEnd?: () => void },
): ThermalSource {
  const file = loadReplayFile(path);
  for (const warning of file.warnings) logger.warn('c7.thermal.replay_line_skipped', warning);
  const entries = file.entries();
  let next = entries.next();
  return {
    sample() {
      if (next.done) throw new Error('the replay has ended');
      const { reading } = next.value;
      next = entries.next();
      // After this turn of the event loop, the last reading has been published.
      if (next.done && onReplayEnd) setImmediate(onReplayEnd);
      if (!reading) throw new Error('the replayed file has no telemetry here');
      return reading;
    },
  };
}

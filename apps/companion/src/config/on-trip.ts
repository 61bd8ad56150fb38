import type { CompanionConfig } from '@flight-companion/contracts';

/** Whether the run outlasts trouble of its own, such as a disk that stalls or is missing. By default it does if anything depends on it. */
export function keepsRunning({ saturation, workers, modules, mavlink }: CompanionConfig): boolean {
  if (saturation.on_trip !== 'auto') return saturation.on_trip === 'continue';
  return workers.length > 0 || modules.length > 0 || mavlink !== undefined;
}

import type { SystemBoot, VitalsSample, VitalsStatus } from '@flight-companion/contracts';
import { withTimeout } from '@flight-companion/runtime';
import { HelperHost } from './helper-host.js';
import type { Obstacles } from './helper/protocol.js';
import { problemsOf } from './problems.js';
import { settingsOf, type VitalsSources } from './settings.js';

const WAIT_MS = 8000;

/** What {@link diagnoseVitals} could read on this board. `problems` says what it could not, with each fix. */
export interface VitalsDiagnosis {
  readonly sample: VitalsSample | null;
  readonly boot: SystemBoot | null;
  readonly problems: VitalsStatus['problems'];
  /** Each file that was read in sysfs and procfs, with its text or its error. */
  readonly files: Record<'sysfs' | 'proc', Record<string, string | { readonly error: string }>>;
}

/**
 * Finds out which vitals can be read on this board, and records nothing. It takes about a second, since a
 * load is the difference between two samples.
 *
 * @param sources - Where to read: the `config`, paths and `kernelLogFd` of {@link SystemVitalsOptions}.
 * @throws `invalid_config` if a setting is not valid.
 */
export async function diagnoseVitals(sources: VitalsSources = {}): Promise<VitalsDiagnosis> {
  const settings = settingsOf(sources, true);
  const found = { sample: null as VitalsSample | null, boot: null as SystemBoot | null };
  const failures: VitalsStatus['problems'] = [];
  let samples = 0;
  let obstacles = {} as Obstacles;
  let finish: () => void;
  const finished = new Promise<void>((done) => {
    finish = done;
  });
  const helper = new HelperHost(sources.kernelLogFd, {
    settings: () => settings,
    onReport(report) {
      if (report.type === 'boot') found.boot = report.boot;
      if (report.type !== 'sample') return;
      found.sample = report.sample;
      obstacles = report.obstacles;
      samples++;
      if (samples >= 2 && found.boot) finish();
    },
    onFault({ message }) {
      const problem = `The process that reads the vitals has failed: ${message}`;
      failures.push({
        code: 'vitals_failed',
        problem,
        fix: 'Check that /proc is mounted, and that memory is free.',
      });
      finish();
    },
  });
  await withTimeout(WAIT_MS, finished, () => undefined);
  const files = (await helper.stop()) ?? { sysfs: {}, proc: {} };
  return { ...found, problems: [...failures, ...problemsOf(obstacles, settings)], files };
}

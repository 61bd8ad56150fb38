import { systemClock, type ThermalConfig, type ThermalState } from '@flight-companion/contracts';
import { createLogger } from '@flight-companion/logging';
import { hasTemperature, stateOf } from '../../state.js';
import { IsolatedFiles, type FileResult, type SysfsFiles } from './files.js';
import { SysfsSource } from './source.js';

const NAME_FILES = ['firmware/devicetree/base/model', 'class/dmi/id/product_name'];

/** A copy of a board's thermal files, from which its sysfs tree can be rebuilt for a test or a bug report. */
export interface BoardFile {
  /** A sentence that names the board. */
  readonly about: string;
  /** The state that was read from these files. If it is wrong, correct it, and the file is a failing test. */
  readonly expect: Partial<Omit<ThermalState, 'measured_at_ns'>>;
  /** Each file's text or its read error, by its path below the sysfs root. */
  readonly files: Record<string, FileResult>;
}

async function nameIn(files: SysfsFiles): Promise<string | null> {
  const names = (await files.read(NAME_FILES)).map((name) =>
    typeof name === 'string' ? name.replaceAll('\0', '').trim() : '',
  );
  return names.find(Boolean) ?? null;
}

export async function boardName(root: string): Promise<string | null> {
  const files = new IsolatedFiles(root);
  try {
    return await nameIn(files);
  } finally {
    await files.close();
  }
}

/**
 * Copies every file that the sysfs source reads, and the values of the devices that it ignores, into an
 * object that you can save as JSON. No serial number is among them.
 *
 * @param root - Where sysfs is mounted, usually `/sys`.
 */
export async function captureBoard(root: string, config?: Partial<ThermalConfig>): Promise<BoardFile> {
  const files = new IsolatedFiles(root);
  const captured = new Map<string, FileResult>();
  const recording: SysfsFiles = {
    list: (dirs) => files.list(dirs),
    close: () => files.close(),
    async read(paths) {
      const results = await files.read(paths);
      for (const [index, result] of results.entries()) {
        if (typeof result === 'string' || result.error !== 'ENOENT') captured.set(paths[index] ?? '', result);
      }
      return results;
    },
  };
  try {
    const logger = createLogger({ component: 'capture', format: 'text', output: { write: () => true } });
    const source = new SysfsSource(recording, { logger, clock: systemClock, config });
    const name = await nameIn(recording);
    // A device that the rules wrongly pass over is the likeliest bug, so those are saved too.
    const [devfreq = []] = await files.list(['class/devfreq']);
    await recording.read([
      ...(await source.sensors()).map(({ path }) => path),
      ...devfreq.map((device) => `class/devfreq/${device}/cur_freq`),
    ]);
    const reading = await source.sample();
    const state = Object.entries(stateOf(reading, 0)).filter(([field]) => field !== 'measured_at_ns');
    return {
      about: `${name ?? 'A board with no model name'}, captured by companion doctor.`,
      expect: hasTemperature(reading) ? Object.fromEntries(state) : { is_telemetry_available: false },
      files: Object.fromEntries(
        [...captured].sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: true })),
      ),
    };
  } finally {
    await files.close();
  }
}

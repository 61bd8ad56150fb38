import { resolve } from 'node:path';
import { resolveConfig, systemClock, VitalsConfig } from '@flight-companion/contracts';
import type { HelperSettings } from './helper/protocol.js';

/** Where the vitals are read. */
export interface VitalsSources {
  /** The paths of procfs and the kernel's log. This library ignores `enabled`: acting on it is up to you. */
  config?: Partial<VitalsConfig> | undefined;
  /** Where sysfs is mounted. Default: `/sys`. */
  sysfsRoot?: string | undefined;
  /** The folder with `etc` and `var`, for the power mode and the kernel's saved crash logs. Default: `/`. */
  systemRoot?: string | undefined;
  /** A file or folder on the disk whose latency is measured. */
  diskPath?: string | undefined;
  /**
   * The kernel's log, if you opened it before dropping the privilege to do so. You must close it yourself.
   */
  kernelLogFd?: number | undefined;
}

export function settingsOf(sources: VitalsSources, isCapturing = false): HelperSettings {
  const { proc_root, kernel_log } = resolveConfig(VitalsConfig, sources.config, 'The vitals config');
  return {
    procRoot: resolve(proc_root),
    sysfsRoot: resolve(sources.sysfsRoot ?? '/sys'),
    systemRoot: resolve(sources.systemRoot ?? '/'),
    kernelLog: resolve(kernel_log),
    hasLogFd: sources.kernelLogFd !== undefined,
    diskPath: sources.diskPath && resolve(sources.diskPath),
    sinceMs: systemClock.monotonicNs() / 1e6,
    afterSequence: undefined,
    isCapturing,
  };
}

import type { Messages, Values } from '../codec/messages.js';
import { hottestOf, isNumber, type ComputerHealth } from './health.js';

/** In this message, a type's largest value means unknown. */
const NO_U8 = 0xff;
const NO_I8 = 0x7f;
const NO_I16 = 0x7fff;
const NO_U32 = 0xffff_ffff;
const FLAGS = { underVoltage: 1, cpuThrottled: 2, thermalThrottling: 4, diskFull: 8 };

type Known = number | null | undefined;

const limited = (value: Known, unknown: number, least = 0) =>
  isNumber(value) ? Math.max(least, Math.min(unknown - 1, Math.round(value))) : unknown;
const filled = (length: number, unknown: number, ...first: number[]) =>
  Array.from({ length }, (_, index) => first[index] ?? unknown);
const mebibytes = (bytes: Known) => limited(bytes && bytes / 2 ** 20, NO_U32);
const used = (total: Known, free: Known) =>
  mebibytes(isNumber(total) && isNumber(free) ? total - free : null);

/** Its times count from this board's boot. The date is never sent. */
export function computerStatusOf(
  health: ComputerHealth,
  uptimeMs: number,
): Values<Messages['ONBOARD_COMPUTER_STATUS']> {
  const noLinks = filled(6, NO_U32);
  const celsius = [health.cpuTempC, health.gpuTempC].map((value) => limited(value, NO_I8, -128));
  return {
    time_usec: uptimeMs * 1000,
    uptime: uptimeMs,
    ram_usage: used(health.memTotalBytes, health.memAvailableBytes),
    ram_total: mebibytes(health.memTotalBytes),
    storage_type: filled(4, NO_U32),
    storage_usage: filled(4, NO_U32, used(health.diskTotalBytes, health.diskFreeBytes)),
    storage_total: filled(4, NO_U32, mebibytes(health.diskTotalBytes)),
    link_type: noLinks,
    link_tx_rate: noLinks,
    link_rx_rate: noLinks,
    link_tx_max: noLinks,
    link_rx_max: noLinks,
    fan_speed: filled(4, NO_I16, limited(health.fanRpm, NO_I16)),
    type: 0,
    cpu_cores: filled(8, NO_U8),
    cpu_combined: filled(10, NO_U8, limited(health.cpuBusyPct, NO_U8)),
    gpu_cores: filled(4, NO_U8),
    gpu_combined: filled(10, NO_U8, limited(health.gpuBusyPct, NO_U8)),
    temperature_board: NO_I8,
    temperature_core: filled(8, NO_I8, ...celsius),
    status_flags:
      (health.isUnderVoltage ? FLAGS.underVoltage : 0) |
      (health.isThrottled ? FLAGS.cpuThrottled | FLAGS.thermalThrottling : 0) |
      (health.isDiskNearlyFull ? FLAGS.diskFull : 0),
  };
}

/** PX4 cuts a name to nine characters. One that is not known is not sent. */
export const NAMED_VALUES: readonly (readonly [string, (health: ComputerHealth) => Known | boolean])[] = [
  ['CC_TEMP', hottestOf],
  ['CC_THROT', ({ isThrottled }) => isThrottled],
  ['CC_REC', ({ isRecording }) => isRecording],
  ['CC_CPU', ({ cpuBusyPct }) => cpuBusyPct],
];

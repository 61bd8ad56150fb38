/**
 * `unsupported`: this GPU will never give the value. `passing`: it may next time.
 * `fatal`: the session is over, and only a new process can help.
 */
export type Severity = 'unsupported' | 'passing' | 'fatal';

const STATUSES: Record<number, readonly [Severity, string]> = {
  1: ['fatal', 'NVML is not initialised'],
  2: ['passing', 'NVML refuses an argument. Check nvml_device_index'],
  3: ['unsupported', 'this GPU does not support it'],
  4: [
    'unsupported',
    'permission is denied. Give this user access to /dev/nvidia*, usually through the group video',
  ],
  5: ['passing', 'NVML is already initialised'],
  6: ['passing', 'NVML cannot find the device. Check nvml_device_index'],
  7: ['passing', 'a buffer is too small'],
  8: ['fatal', "the GPU has too little power. Check the GPU's power cables"],
  9: ['fatal', 'the NVIDIA driver is not loaded. Load it, or install it'],
  10: ['passing', 'the driver timed out'],
  11: ['fatal', 'the GPU has an interrupt problem. See dmesg'],
  12: ['fatal', 'a library that NVML needs is missing. Install the driver again'],
  13: ['unsupported', 'this NVML lacks the function. Upgrade the driver'],
  14: ['passing', "the GPU's infoROM is corrupt"],
  15: ['fatal', 'the GPU has fallen off the bus. Reboot'],
  16: ['fatal', 'the GPU needs a reset. Reboot'],
  17: ['fatal', 'the operating system blocks access to the GPU. In a container, pass the GPU through'],
  18: ['fatal', 'the driver and the library differ in version. Reboot after a driver upgrade'],
  19: ['passing', 'the GPU is busy'],
  20: ['passing', 'the driver is out of memory'],
  21: ['passing', 'there is no data'],
  22: ['unsupported', 'a virtual GPU with ECC does not support it'],
  23: ['passing', 'the driver is out of resources'],
  24: ['unsupported', 'the frequency is not supported'],
  25: ['unsupported', 'NVML wants another version of the call. Upgrade Flight Companion'],
  26: ['unsupported', 'NVML has dropped the call. Upgrade Flight Companion'],
  27: ['passing', 'the system is not ready yet'],
  28: ['fatal', 'there is no NVIDIA GPU'],
  29: ['passing', 'the GPU is not in a state to answer'],
  999: ['passing', 'the driver has an internal error'],
};

export const severityOf = (status: number): Severity => STATUSES[status]?.[0] ?? 'passing';
export const describeStatus = (status: number): string =>
  `${STATUSES[status]?.[1] ?? 'NVML gives an unknown error'} (status ${status})`;

export const THERMAL_REASONS = { 0x20: 'nvml_software_thermal', 0x40: 'nvml_hardware_thermal' };
/** A hardware slowdown can be heat, power or a clock change, so alone it is not thermal. */
export const POWER_REASONS = {
  0x04: 'nvml_power_cap',
  0x08: 'nvml_hardware_slowdown',
  0x80: 'nvml_power_brake',
};

export const reasonsIn = (mask: number, names: Record<number, string>): string[] =>
  Object.entries(names).flatMap(([bit, name]) => (mask & Number(bit) ? [name] : []));

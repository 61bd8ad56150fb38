import { unescaped } from './record.js';

/** Linux 4.9 prints the line bare. The other lines of one kill name who asked for memory, or repeat it. */
const OOM_KILL =
  /^(?:[\w ()]*[Oo]ut of memory[\w ()]*: )?Killed process (\d{1,9}) \((.*?)\)(?:,? (?:total-vm|UID)|$)/;

/** The first match counts. A program chooses its own name, so the lines that begin with one come first. */
const TYPES: Record<string, readonly RegExp[]> = {
  oom_kill: [OOM_KILL],
  segfault: [
    /^.{1,64}\[\d+\]: segfault at /,
    /^.{1,64}\[\d+\]: unhandled (exception: [DI]ABT |.* fault \(11\) at )/,
    /^traps: .{1,64}\[\d+\] general protection/,
  ],
  hung_task: [/^INFO: task .*:\d+ blocked (in I\/O wait )?for more than \d+ seconds/],
  under_voltage: [/^(\S+ \S+: )?Under-?voltage detected!/],
  over_current: [/^(\S+ )?\S*soctherm: OC ALARM /, /^(usb|hub) \S+: over-current condition/],
  usb_disconnect: [/^usb \S+: USB disconnect, /],
  usb_error: [/^\S+ \S+: HC died/, /^(usb|hub) \S+: .*disabled by hub \(EMI\?\)/],
  storage_error: [
    /^(\w+: )?[\w/ ]+ error, dev \S+, sector \d/,
    /^Buffer I\/O error on dev/,
    /^mmc\d+: (Timeout waiting for hardware (cmd )?interrupt|Card stuck )/,
    /^mmcblk\w+: (error -\d+ |timed out sending )/,
    /^nvme nvme\d+: (I\/O .*QID \d+ timeout, (?!completion polled)|controller is down)/,
    /^EXT4-fs error \(device /,
    /^Aborting journal on device /,
    /^EXT4-fs \(\S+\): Remounting filesystem read-only/,
  ],
  gpu_fault: [
    /^nvgpu: .*?:\d+ *\[ERR\]/,
    /^NVRM: (Xid |.*fallen off the bus)/,
    /hangcheck detected gpu lockup/,
  ],
  cpu_stall: [
    /^(\w+( \w+)?: )?BUG: soft lockup - CPU#/,
    /^(\w+( \w+)?: )?(CPU\d+: )?Watchdog detected hard LOCKUP/,
    /^(rcu: )?INFO: rcu_\w+ (self-)?detected stall/,
  ],
  rt_throttling: [/sched: RT throttling activated/],
  over_temperature: [/^thermal \S+: .*critical temperature reached/],
  kernel_oops: [
    /^(Unable to handle kernel |BUG: (unable to handle|kernel NULL pointer) |Kernel panic - )/,
    /^(Internal error: |kernel BUG at |SError Interrupt on CPU)/,
  ],
};

export const EVENT_TYPES = Object.keys(TYPES);

export const eventTypeOf = (text: string): string | undefined =>
  EVENT_TYPES.find((type) => TYPES[type]?.some((pattern) => pattern.test(text)));

export function victimOf(text: string): { pid: number; name: string } | undefined {
  const [, pid, name] = OOM_KILL.exec(text) ?? [];
  return name === undefined ? undefined : { pid: Number(pid), name: unescaped(name) };
}

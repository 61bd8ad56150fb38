import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BurstLimit } from './burst-limit.js';
import { eventTypeOf, victimOf } from './event-types.js';
import { parseRecord } from './record.js';

const LINES = {
  oom_kill: [
    'Out of memory: Killed process 812 (mapper) total-vm:900kB, anon-rss:800kB, file-rss:0kB',
    'Memory cgroup out of memory: Killed process 9 (a (b) c) total-vm:1kB',
    'Out of memory (oom_kill_allocating_task): Killed process 9 (a) total-vm:1kB',
    'Killed process 77 (tracker) total-vm:5kB, anon-rss:4kB',
  ],
  under_voltage: ['hwmon hwmon2: Undervoltage detected!', 'Under-voltage detected! (0x00050005)'],
  over_current: [
    'soctherm: OC ALARM 0x00000002',
    'usb 1-1-port3: over-current condition',
    'hub 1-0:1.0: over-current condition',
  ],
  usb_disconnect: ['usb 1-4.2: USB disconnect, device number 11'],
  usb_error: [
    'tegra-xusb 3610000.usb: HC died; cleaning up',
    'usb usb1-port2: disabled by hub (EMI?), re-enabling...',
  ],
  storage_error: [
    'critical medium error, dev sda, sector 8 op 0x0:(READ)',
    'print_req_error: I/O error, dev mmcblk1, sector 64',
    'Buffer I/O error on dev sda1, logical block 0, lost async page write',
    'Buffer I/O error on device sda1, logical block 3',
    'mmc1: Timeout waiting for hardware cmd interrupt.',
    'mmc0: Card stuck being busy! __mmc_poll_for_busy',
    'mmcblk0: error -110 transferring data, sector 1, nr 8',
    'nvme nvme1: I/O 12 QID 2 timeout, aborting',
    'nvme nvme0: I/O 5 (Write) QID 2 timeout, aborting',
    'nvme nvme0: I/O tag 12 (100c) opcode 0x2 (Read) QID 1 timeout, reset controller',
    'Aborting journal on device sda1-8.',
    'EXT4-fs (sda1): Remounting filesystem read-only',
  ],
  gpu_fault: [
    'nvgpu: 57000000.gpu   gk20a_channel_timeout_handler:1570 [ERR]  Job on channel 507 timed out',
    'NVRM: GPU 0000:02:00.0: GPU has fallen off the bus.',
    'msm_dpu ae01000.display-controller: [drm:hangcheck_handler [msm]] *ERROR* A650: hangcheck detected gpu lockup rb 0!',
  ],
  segfault: [
    'my node[31]: segfault at 0 ip 0 sp 0 error 14',
    'Killed process 1 (x)[31]: segfault at 0 ip 0',
    'vio[8]: unhandled level 2 translation fault (11) at 0x00000010, esr 0x92000006',
    'vio[8]: unhandled exception: IABT (lower EL), ESR 0x82000007, level 3 translation fault',
  ],
  hung_task: ['INFO: task kworker/u12:3:90 blocked for more than 241 seconds.'],
  cpu_stall: [
    'watchdog: BUG: soft lockup - CPU#3 stuck for 22s! [vio:7]',
    'rcu: INFO: rcu_preempt detected stalls on CPUs/tasks:',
  ],
  rt_throttling: ['sched: RT throttling activated'],
  over_temperature: ['thermal thermal_zone1: gpu-thermal: critical temperature reached, shutting down'],
  kernel_oops: [
    'Internal error: Oops: 96000004 [#1] PREEMPT SMP',
    'Unable to handle kernel NULL pointer dereference at virtual address 0',
  ],
  none: [
    'Out of memory: Kill process 77 (tracker) score 900 or sacrifice child',
    'oom-kill:constraint=CONSTRAINT_MEMCG,nodemask=(null),task=mapper,pid=812,uid=0',
    'EXT4-fs (sda1): error count since last fsck: 2',
    'EXT4-fs (sda1): last error at time 1700000000: ext4_lookup:1',
    'nvgpu: 17000000.gpu  gr_init:12 [WRN]  slow',
    'NVRM: loading NVIDIA UNIX Open Kernel Module',
    'rpi_firmware_get_throttled: 3 callbacks suppressed',
  ],
};

test.each(Object.entries(LINES))('lines of the type %s', (type, lines) => {
  for (const line of lines) expect(eventTypeOf(line) ?? 'none', line).toBe(type);
});

test("a victim's name is read back from the kernel's escapes, whatever it holds", () => {
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme', maxLength: 5 }), fc.nat(4_000_000), (name, pid) => {
      const escaped = [...Buffer.from(name)].map((byte) =>
        byte < 32 || byte > 126 || byte === 92
          ? `\\x${byte.toString(16).padStart(2, '0')}`
          : String.fromCharCode(byte),
      );
      expect(victimOf(`Out of memory: Killed process ${pid} (${escaped.join('')}) total-vm:1kB`)).toEqual({
        pid,
        name,
      });
    }),
  );
});

test('a record is cut at its first semicolon, and anything else is no record', () => {
  fc.assert(
    fc.property(
      fc.nat(191),
      fc.nat(),
      fc.nat(),
      fc.constantFrom('-', 'c', '-,caller=T1'),
      fc.string(),
      (priority, sequence, us, flags, text) => {
        expect(parseRecord(`${priority},${sequence},${us},${flags};${text}`)).toEqual({
          isFromKernel: priority < 8,
          level: priority % 8,
          sequence,
          timeS: us / 1e6,
          text,
        });
        expect(parseRecord(` ${text}`)).toBeUndefined();
      },
    ),
  );
});

test('the limit lets a burst through, keeps to its rate, and loses no count', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(300), { maxLength: 200 }), (gapsMs) => {
      const counts = [];
      const limit = new BurstLimit(10, 2, ({ count }) => counts.push(count));
      let nowMs = 0;
      for (const gapMs of gapsMs) {
        nowMs += gapMs;
        limit.offer({ count: 1 }, nowMs);
      }
      expect(counts.slice(0, 10)).toEqual(gapsMs.slice(0, 10).map(() => 1));
      expect(counts.length).toBeLessThanOrEqual(10 + nowMs / 500 + 1e-6);
      limit.release(Infinity);
      expect(counts.reduce((sum, count) => sum + count, 0)).toBe(gapsMs.length);
    }),
  );
});

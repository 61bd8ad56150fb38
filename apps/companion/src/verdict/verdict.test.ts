import { builtinKinds } from '@flight-companion/contracts';
import { armingAfter } from '@flight-companion/fdr-store/internal';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { range } from '../cli.fixture.js';
import { Evidence } from './evidence.js';
import { verdictOf } from './verdict.js';

const nulls = (kind) => Object.fromEntries(Object.keys(kind.schema.properties).map((name) => [name, null]));
const BOOT = {
  ...nulls(builtinKinds.SystemBootRecord),
  pstore: [],
  is_pstore_complete: true,
  has_kernel_log: true,
};
const PANIC = { file: 'f', is_panic: true, headline: 'Kernel panic - not syncing: Oops', text: 't' };
const CUT = { outcome: 'crashed', exit_reason: 'power_cut_or_reset' };
const STOPPED = { outcome: 'completed', exit_reason: 'SIGTERM' };

const event = (at, type, more) => [
  at,
  'system.event',
  { ...nulls(builtinKinds.SystemEventRecord), type, text: '', count: 1, ...more },
];
const exit = (at, worker, fault, more) => [
  at,
  'worker.exit',
  { worker, run_id: '', fault, exit_code: null, signal: null, last_lines: [], ...more },
];
const vitals = (at, more) => [
  at,
  'system.vitals',
  { ...nulls(builtinKinds.SystemVitals), rails: [], ...more },
];
const supply = (...volts) =>
  volts.map((input_voltage_v, index) => vitals(413 - volts.length + index, { input_voltage_v }));
const memory = (name, pid, toS, megabytesAt) =>
  range(toS).map((at) => [
    at,
    'system.process',
    { name, pid, processes: 1, cpu_pct: 0, rss_bytes: Math.round(megabytesAt(at) * 1e6) },
  ]);
const armed = (at, is_armed, more) => [
  at,
  'autopilot.state',
  {
    ...nulls(builtinKinds.AutopilotStateRecord),
    is_connected: is_armed !== null,
    is_armed,
    reboots: 0,
    ...more,
  },
];
const rebooted = (boot) => ({
  is_new_boot: true,
  boot: { ...BOOT, ...boot },
  is_pstore_new: true,
  earlier_events: [],
});

/** Of a flight of 412 s. Each record is `[seconds, kind, payload]`. */
function verdict(ending, records, more = {}) {
  const evidence = Object.assign(new Evidence(), {
    ending,
    endS: 412,
    boot: BOOT,
    hasTemperatures: true,
    ...more,
  });
  for (const [at, kind, payload] of records)
    if (kind === 'autopilot.state')
      evidence.aircraft.arming = armingAfter(evidence.aircraft.arming, at, payload);
  const feed = (handlers) => records.forEach(([at, kind, payload]) => handlers.add(kind, at, payload, ''));
  feed(evidence.rareKinds());
  feed(evidence.samples().handlers);
  return verdictOf(evidence).text;
}

test.each([
  [
    'a sag',
    CUT,
    supply(19.1, 19.1, 19.1, 17, 14, 11.4),
    {},
    'Power was lost at 412 s. The input fell from 19.1 V to 11.4 V in the last 3 s.',
  ],
  [
    'a pulled battery',
    CUT,
    supply(19.1, 19, 19.1),
    { next: rebooted({ reset_reason: 'SYS_RESET_N', reset_cause: 'power_on' }) },
    'Power was lost at 412 s, or the reset button was pressed: the next boot was a power-on. The records show nothing unusual before that. The input last read 19.1 V.',
  ],
  [
    'a dip that passed, and no reset reason',
    CUT,
    supply(5, 4.5, 5, 5),
    {},
    'Power was lost, or the board was reset, at 412 s: the recording breaks off, and the board has booted since. The input dipped from 5.00 V to 4.50 V at 410 s.',
  ],
  [
    'the watchdog, long after a fault',
    CUT,
    [event(30, 'usb_disconnect'), vitals(411)],
    { next: rebooted({ reset_reason: 'AOWDT', reset_cause: 'watchdog' }) },
    'The watchdog reset the board at 412 s (AOWDT). The records show nothing unusual in the last 10 s. A USB device disconnected at 30 s.',
  ],
  [
    'a panic, with what came last first',
    CUT,
    [event(30, 'under_voltage'), event(400, 'gpu_fault'), event(411, 'gpu_fault', { count: 40 })],
    { next: rebooted({ reset_cause: 'software', pstore: [PANIC] }) },
    'The kernel panicked at 412 s: "Kernel panic - not syncing: Oops". The GPU reported a fault 41 times, last at 411 s. The supply was too low at 30 s.',
  ],
  [
    'a panic of unknown age',
    CUT,
    [],
    { boot: undefined, next: { ...rebooted({ pstore: [PANIC] }), is_pstore_new: false } },
    /^Power was lost, or .* may be an older one: "Kernel panic.* but the flight has no vitals\.$/,
  ],
  [
    "a restart of the service, which the boot's reset reason does not explain",
    { outcome: 'crashed', exit_reason: 'recorder_lost' },
    [vitals(411)],
    {
      boot: { ...BOOT, has_kernel_log: false },
      next: { ...rebooted({ reset_cause: 'watchdog' }), is_new_boot: false },
    },
    "The recording breaks off at 412 s with no shutdown, although the board kept running. The records show nothing unusual before that, but the kernel's log was not recorded.",
  ],
  [
    'a leak',
    STOPPED,
    [
      ...memory('odometry', 5, 88, (at) => 300 + (41 * at) / 60),
      event(88, 'oom_kill', { name: 'python3', group: 'odometry', pid: 5 }),
      exit(88.2, 'odometry', 'x', { oom_kill: 'certain' }),
    ],
    {},
    'The flight completed after 412 s, when the companion was asked to stop. odometry was killed for memory at 88 s, after growing 41 MB a minute to 359 MB.',
  ],
  [
    'a victim that did not grow, and whose kill only the counter saw',
    STOPPED,
    [
      ...memory('map', 5, 88, () => 900),
      event(88, 'oom_kill'),
      exit(88.2, 'map', 'x', { oom_kill: 'likely' }),
    ],
    {},
    /stop\. map was most likely killed for memory at 88 s, when it had last used 900 MB\.$/,
  ],
  [
    "the companion's own kill",
    { outcome: 'crashed', exit_reason: 'companion_lost' },
    [
      ...memory('companion', 9, 412, () => 200),
      vitals(411, { mem_available_bytes: 2e7, mem_total_bytes: 8e9 }),
    ],
    { next: { is_new_boot: false, earlier_events: [{ type: 'oom_kill', pid: 9 }] } },
    'The companion was killed for memory at 412 s, when it had last used 200 MB. Only 20 MB of memory was left at the end.',
  ],
  [
    'a critical worker',
    { outcome: 'aborted', exit_reason: 'critical_given_up' },
    [
      exit(400, 'vio', 'it exited with code 1'),
      event(411, 'segfault'),
      exit(411, 'vio', 'it was ended by SIGSEGV'),
    ],
    {},
    'The flight was aborted at 412 s, because a part that is marked critical failed for good. vio failed twice, last at 411 s: it was ended by a segmentation fault.',
  ],
  [
    'a child that was killed while its worker lived, after a storm of other kills',
    STOPPED,
    [
      ...memory('det', 5, 412, (at) => (at < 85 ? 100 : 300)),
      event(88, 'oom_kill', {
        name: 'ffmpeg',
        group: 'det',
        pid: 6,
        count: 21,
        text: 'Memory cgroup out of memory',
      }),
    ],
    {},
    /stop\. A process of det \(ffmpeg\) was killed for memory at 88 s, after det grew 200 MB in 4 s to 300 MB, under a memory limit\. 20 processes whose/,
  ],
  [
    'what began long ago and lasted into the last seconds',
    CUT,
    [
      event(3, 'over_current'),
      vitals(405, { is_over_current: true, disk_latency_ms: 3000 }),
      vitals(411, { is_over_current: false }),
      ...[
        [20, true],
        [409, false],
      ].map(([at, new_state]) => [
        at,
        'c7.thermal_transition',
        {
          ...nulls(builtinKinds.ThermalTransition),
          previous_state: !new_state,
          new_state,
          measured_at_ns: 1,
        },
      ]),
      [410, 'kind_resumed', { producer_id: 'p', kind: 'cam', expected_period_ms: 1, silent_s: 300 }],
    ],
    {},
    /since\. An over-current alarm was set at 3 s, and still at 405 s\. The flights disk took 3 s to answer at 405 s\. Heat slowed the board from 20 s to 409 s\. The report has 1 more finding\.$/,
  ],
  [
    "an unknown board's rail, and the kernel's last error",
    CUT,
    [
      ...[5, 3.6].map((voltage_v, n) =>
        vitals(411 + n, { rails: [{ name: 'VBAT', voltage_v, power_w: null }] }),
      ),
      [411, 'system.kernel_message', { level: 2, text: 'pcie: link down', kernel_time_s: 1, count: 1 }],
    ],
    {},
    /since\. The rail VBAT fell from 5\.00 V to 3\.60 V in the last 1 s\. The kernel logged an error at 411 s: "pcie: link down"\.$/,
  ],
  [
    'nothing, on a board with no sensors',
    STOPPED,
    [vitals(411)],
    { hasTemperatures: false },
    /nothing wrong, but no temperature was read\.$/,
  ],
  [
    'nothing',
    STOPPED,
    supply(19, 19),
    {},
    'The flight completed after 412 s, when the companion was asked to stop. The records show nothing wrong.',
  ],
])('the verdict on %s', (_, ending, records, more, expected) => {
  const text = verdict(ending, records, more);
  if (typeof expected === 'string') expect(text).toBe(expected);
  else expect(text).toMatch(expected);
});

test('a verdict has only voltages that were read, tells of every fall of a tenth, and has no name from the code', () => {
  const reasons = [
    'power_cut_or_reset',
    'recorder_lost',
    'companion_lost',
    'saturation_deadline',
    'internal_error',
    'SIGINT',
    'a_new_one',
  ];
  const volts = fc.array(fc.option(fc.integer({ min: 100, max: 250 }).map((tenths) => tenths / 10)), {
    maxLength: 10,
  });
  fc.assert(
    fc.property(
      fc.constantFrom('completed', 'aborted', 'crashed'),
      fc.constantFrom(...reasons),
      volts,
      (outcome, exit_reason, readings) => {
        const text = verdict({ outcome, exit_reason }, supply(...readings));
        const known = readings.filter((value) => value !== null);
        expect(text).not.toMatch(/_|SIG|NaN|undefined|null|Infinity/);
        for (const [, said] of text.matchAll(/([\d.]+) V/g)) expect(known).toContain(Number(said));
        if (known.some((value, index) => value < 0.9 * Math.max(...known.slice(0, index))))
          expect(text).toMatch(/fell|dipped/);
      },
    ),
  );
});

const POWER_ON = { next: rebooted({ reset_reason: 'SYS_RESET_N', reset_cause: 'power_on' }) };
const HEIGHT = {
  ...nulls(builtinKinds.AutopilotPosition),
  relative_alt_m: 42.2,
  north_m_s: 0,
  east_m_s: 0,
  down_m_s: 0,
};

test.each([
  [
    'power lost in the air',
    CUT,
    [
      armed(100, true, { mode: 'AUTO' }),
      [411, 'autopilot.position', HEIGHT],
      [410, 'autopilot.text', { severity: 2, text: 'Battery 1 is critical' }],
      ...supply(19, 11),
    ],
    {},
    /^Power was lost while armed at 412 s\. The aircraft was in AUTO, 42 m above home\. The input fell .* The autopilot said "Battery 1 is critical" at 410 s\.$/,
  ],
  [
    'a battery pulled after landing',
    CUT,
    [
      armed(100, true),
      armed(380, false),
      [410, 'autopilot.text', { severity: 2, text: 'PreArm: no RC' }],
      ...supply(19, 19),
    ],
    POWER_ON,
    /^Power was lost at 412 s, .*\. The aircraft had been disarmed for 32 s, as when the battery is pulled after landing\. The records show nothing wrong\.$/,
  ],
  [
    'a cut just after disarming, which may be a crash',
    CUT,
    [armed(100, true), armed(411, false)],
    POWER_ON,
    /disarmed for 1 s\. The records show nothing unusual/,
  ],
  [
    'a watchdog after landing',
    CUT,
    [armed(100, true), armed(300, false)],
    { next: rebooted({ reset_reason: 'WDT', reset_cause: 'watchdog' }) },
    /^The watchdog .* disarmed for 112 s\. The records show nothing unusual/,
  ],
  ['a cut on the bench', CUT, [armed(1, false)], POWER_ON, /power-on\. The aircraft was never armed\./],
  [
    'a cut after the link was lost',
    CUT,
    [armed(100, true), armed(200, null)],
    POWER_ON,
    /^Power was lost at .* had not been heard since 200 s, and was last armed\. .*lost during a sortie at 200 s, for good\.$/,
  ],
  [
    'a link lost after landing',
    CUT,
    [armed(100, true), armed(150, false), armed(200, null)],
    POWER_ON,
    /was last disarmed\. The records show nothing unusual/,
  ],
  ['a stop in the air', STOPPED, [armed(100, true)], {}, /asked to stop\. The aircraft was still armed\./],
  [
    'a reboot in the air',
    STOPPED,
    [
      armed(100, true),
      armed(110, true, { system_status: 'critical' }),
      armed(200, null),
      armed(209, false),
      armed(213, false, { reboots: 1 }),
    ],
    {},
    /next heard after a reboot, at 213 s\. .*lost during a sortie at 200 s\. The autopilot reported a failsafe at 110 s\.$/,
  ],
  [
    'a reboot on the ground',
    STOPPED,
    [armed(100, true), armed(200, false), armed(206, false, { reboots: 1 })],
    {},
    /stop\. The records show nothing wrong/,
  ],
])('with an autopilot: %s', (_, ending, records, more, text) => {
  expect(verdict(ending, records, more)).toMatch(text);
});

test('a sortie that ends in the air, or in a reboot, is no landing, and a long silence is no proof of the ground', () => {
  const fell = [armed(100, true, { is_in_air: true }), armed(400, false, { is_in_air: true })];
  expect(verdict(CUT, fell, POWER_ON)).toMatch(
    /disarmed for 12 s, and still reported being in the air\. The records show nothing unusual/,
  );
  const rebootedInAir = [armed(100, true), armed(400, false), armed(401, false, { reboots: 1 })];
  expect(verdict(CUT, rebootedInAir, POWER_ON)).toMatch(/disarmed for 12 s\. .*after a reboot, at 401 s/);
  expect(verdict(CUT, [armed(1, false), armed(9, null), armed(308, false)], POWER_ON)).toContain(
    'never heard to be armed, but the autopilot went unheard for 300 s',
  );
});

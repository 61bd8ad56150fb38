import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compileValidator, FlightSummary } from '@flight-companion/contracts';
import {
  fillDisk,
  freePort,
  mountTmpfs,
  systemTest,
  tempDir,
  waitFor,
  writeTree,
} from '@flight-companion/test-support';
import { frame, StandInAutopilot } from '@flight-companion/test-support/mavlink';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import { expect, test } from 'vitest';
import { Board, companion, section, worker, writeFile } from '../../cli.fixture.js';
import { HOSTILE, openPage } from '../../page/browser.fixture.js';

/** A board with sensors that the test sets, beside an autopilot that flies east while it is armed. */
class Drone extends Board {
  orin = new SimulatedOrin(tempDir());
  autopilot = new StandInAutopilot();

  async boot(config = '', flags = ['--http', 'off']) {
    const bootMs = performance.now();
    this.bootNs = Number(process.hrtime.bigint()) - 50e9;
    let step = 0;
    this.autopilot.frames = () => {
      const time_boot_ms = Math.round(performance.now() - bootMs) + 50_000;
      step += Number(this.autopilot.isArmed);
      return [
        frame('GLOBAL_POSITION_INT', {
          time_boot_ms,
          lat: 47e7 + (2000 * Math.round(Math.sin(step / 9) * 10)) / 10,
          lon: 8e7 + step * 150,
          relative_alt: 12_000,
        }),
        frame('SYS_STATUS', { voltage_battery: 15_800, battery_remaining: 70 }),
        frame('SYSTEM_TIME', { time_boot_ms }),
      ];
    };
    this.config = `[mavlink]\nurl = "udpout://127.0.0.1:${await this.autopilot.onUdp()}"\n[vitals]\nkernel_log = "/dev/null"\n${config}`;
    this.run = await this.start(['--sysfs-root', this.orin.root, ...flags], this.config);
    this.number = this.run.logged('companion.ready')[0].kv.flight_number;
    return this.arm(this.autopilot.isArmed);
  }

  async arm(isArmed) {
    this.autopilot.isArmed = isArmed;
    await waitFor(
      async () => (await this.payloads('autopilot.state', this.number)).at(-1).is_armed === isArmed,
    );
    return this;
  }

  told = (text, times = 1) =>
    waitFor(() => this.autopilot.texts.filter((each) => each === `Computer ${text}`).length >= times);

  async cutPower() {
    this.run.child.kill('SIGSTOP');
    process.kill(this.run.recorderPids()[0], 'SIGKILL');
    await this.run.stop('SIGKILL');
    for (const name of readdirSync(this.runtimeDir)) rmSync(join(this.runtimeDir, name), { recursive: true });
  }

  async summary(...args) {
    return compileValidator(FlightSummary).parse(
      (await this.flights('report', ...args, '--json')).lines()[0],
      'The summary',
    );
  }
}

systemTest(
  'two sorties show in the status, the list, the export and the report, whose track marks the throttling and a fault',
  ['chromium'],
  async () => {
    const crashOnArming = `let arms = 0, was = false;
    export const start = ({ autopilotState }) => void setInterval(() => {
      const { is_armed, position } = autopilotState();
      arms += Number(is_armed && !was); was = is_armed;
      if (arms === 2 && position.relative_alt_m === 12) throw new Error('lost the horizon');
    }, 20);`;
    const drone = await new Drone().boot(section('modules', 'nav', crashOnArming), ['--http', '127.0.0.1:0']);
    const { http_url } = drone.run.logged('companion.ready')[0].kv;
    await drone.arm(true);
    drone.orin.setGpuTemp(100);
    await drone.told('hot, throttling');
    drone.orin.setGpuTemp(50);
    drone.autopilot.write(frame('STATUSTEXT', { severity: 4, text: HOSTILE.slice(0, 50) }));
    await drone.told('throttling ended');
    await drone.arm(false);
    await drone.arm(true);
    await drone.told('gave up nav');

    const live = await openPage(http_url);
    await live.sees('.pill', 'autopilot ARMED');
    await live.sees('td', 'not yet');
    await live.becomePhone();
    expect(await live.misfits()).toEqual([]);
    expect(live.faults).toEqual([]);
    expect(await (await fetch(`${http_url}/metrics`)).text()).toMatch(
      /^companion_autopilot_armed 1$[^]*^companion_autopilot_battery_volts 15.8$/m,
    );
    expect((await drone.flights('list')).stdout).toMatch(/armed from \d+ s to \d+ s and from \d+ s on/);
    const doctor = (
      await companion(['doctor', '--json', ...drone.folders, '--config', writeFile('c.toml', drone.config)])
    ).lines()[0];
    expect(doctor.autopilot.mode).toBe('LOITER');
    expect(doctor.autopilot.position).toBeUndefined();
    await drone.arm(false);
    expect(await drone.run.stop()).toBe(0);
    expect(drone.autopilot.texts).not.toContain('Computer recording stopped');

    const out = join(tempDir(), 'report.html');
    const [whole, first, second] = await Promise.all([
      drone.summary('1', '--out', out),
      ...['1', '2'].map((sortie) => drone.summary('1', '--sortie', sortie)),
    ]);
    expect([first, second]).toMatchObject([
      {
        sortie: 1,
        throttle_episodes: 1,
        fault_count: 0,
        unknown_s: 0,
        verdict: expect.stringMatching(/^The aircraft was armed at .* Heat slowed/),
      },
      {
        sortie: 2,
        throttle_episodes: 0,
        throttled_s: 0,
        fault_count: 1,
        verdict: expect.not.stringContaining('Heat'),
      },
    ]);
    expect([first.duration_s, second.duration_s]).toEqual(
      whole.sorties.map(({ armed_at_s, disarmed_at_s }) => disarmed_at_s - armed_at_s),
    );
    expect(first.peak_gpu_temp_c).toBeGreaterThan(90);
    expect(second.peak_gpu_temp_c).toBe(50);
    // The fault ends a segment, which may be during the second sortie.
    for (const [flight, { sortie, records }] of [
      ['1', second],
      [join(drone.dir(), 'segment-000000.mcap'), first],
    ]) {
      const lines = (await drone.flights('export', flight, '--sortie', String(sortie))).lines();
      const exported = lines.filter(({ is_repeat }) => !is_repeat);
      expect(
        exported.filter(({ kind }) => kind === 'autopilot.state').map(({ payload }) => payload.is_armed),
      ).toEqual([true, false]);
      expect(exported).toHaveLength(records);
    }
    expect(await drone.flights('export', '1', '--sortie', '3')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('has 2 sorties'),
    });

    const { page, faults, sees, shoot, becomePhone, misfits } = await openPage(pathToFileURL(out).href);
    await sees('#events td', HOSTILE.slice(0, 50));
    await sees('#events td', 'Computer gave up nav');
    const [, aheadS] = /autopilot's own log, add ([\d.]+) s/.exec(await page.locator('#sorties').innerText());
    expect(Number(aheadS)).toBeCloseTo((drone.manifest().started_mono_ns - drone.bootNs) / 1e9, 0);
    const boxes = await Promise.all(
      ['.line', '.hot', '.fault'].map((look) => page.locator(`#track ${look}`).boundingBox()),
    );
    // It flew east, and throttled before the fault.
    expect([boxes[0].width > 100, boxes[1].x + boxes[1].width < boxes[2].x + boxes[2].width]).toEqual([
      true,
      true,
    ]);
    await shoot('sorties');
    await becomePhone();
    await shoot('sorties-phone');
    expect([await misfits(), faults]).toEqual([[], []]);
  },
);

test('power lost while armed is told from a battery pulled after landing, and the next flight inherits no sortie', async () => {
  const drone = new Drone();
  const proc = tempDir();
  const boot = (id) => {
    writeTree(proc, { 'sys/kernel/random/boot_id': id });
    return drone.boot('', ['--http', 'off', '--proc-root', proc]);
  };
  await (await boot(1)).arm(true);
  await waitFor(async () => (await drone.payloads('system.boot')).length > 0);
  await drone.cutPower();
  await (await boot(2)).arm(false);
  const { length } = await drone.payloads('system.vitals', 2);
  await waitFor(async () => (await drone.payloads('system.vitals', 2)).length > length + 4);
  await drone.sealed(1);
  expect((await drone.summary('latest')).previous_flight.verdict).toMatch(
    /^Power was lost while armed at \d+ s.* in LOITER, 12 m above home/,
  );
  await drone.cutPower();

  await (await boot(3)).arm(true);
  await drone.sealed(2);
  expect((await drone.summary('2')).verdict).toMatch(
    /^Power was lost at .* the battery is pulled after landing\./,
  );
  expect((await drone.summary('latest')).previous_flight).toBe(null);
  await drone.run.stop();
  await drone.told('recording stopped');
  drone.autopilot.isArmed = false;
  await (await boot(3)).run.stop();
  expect((await drone.flights('list')).stdout).toMatch(
    /^3 .*armed from \d+ s on .*still armed.*\n4 .*never armed/m,
  );
});

systemTest(
  'the pilot is told of a sag, of a disk that is nearly full, and of recording that stops',
  ['root'],
  async () => {
    const drone = new Drone(mountTmpfs('64m'));
    await drone.boot(`[saturation]\ndeadline_s = 6\n${worker('vio', ['false'], 'restart = "never"')}`);
    await drone.told('gave up vio');
    await waitFor(async () => (await drone.payloads('system.vitals')).length > 2);
    writeTree(drone.orin.root, { 'class/hwmon/hwmon0/in1_input': 3000 });
    fillDisk(drone.flightsDir);
    await Promise.all([drone.told('supply voltage low'), drone.told('disk nearly full')]);
    process.kill(drone.run.recorderPids()[0], 'SIGSTOP');
    await drone.told('recording stopped');
    await drone.run.waitForLog('conductor.saturation_escalation');
    process.kill(drone.run.recorderPids()[0], 'SIGCONT');
    await drone.told('recording again');
  },
);

test('a link that does not work costs the flight nothing, and the log, the status and doctor say why', async () => {
  const board = new Board();
  const config = '[mavlink]\nurl = "serial:///dev/no-such-port:57600"\n';
  const run = await board.start(['--simulate', '--http', 'off'], config);
  await run.waitForLog('autopilot.port_missing');
  const doctor = (text) => companion(['doctor', ...board.folders, '--config', writeFile('c.toml', text)]);
  expect((await doctor(config.replace('57600', '9600'))).stdout).toMatch(
    /not checked: a companion is running/,
  );
  expect((await companion(['status', '--runtime-dir', board.runtimeDir])).stdout).toMatch(
    /autopilot not heard[^]*no-such-port does not exist/,
  );
  expect(await run.stop()).toBe(0);
  expect((await board.flights('report', '1', '--sortie', '1', '--json')).stderr).toEqual(
    expect.stringContaining('no autopilot was heard'),
  );
  expect(await doctor(config)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/ERROR: The autopilot's port .* does not exist/),
  });
  const bad = board.launch([], `[mavlink]\nurl = "udp//127.0.0.1:${await freePort()}"\n`);
  expect(await bad.exited).toBe(2);
  expect(bad.stderr).toEqual(expect.stringContaining('udpin://'));
  expect(readdirSync(board.flightsDir).includes('flight-000002')).toBe(false);
});

test('the simulated autopilot flies a sortie that is labelled, and only on a simulated board', async () => {
  const board = new Board();
  const config = '[mavlink]\nurl = "simulated"\n';
  const run = await board.start(['--simulate', '--http', 'off'], config);
  await run.waitForLog('autopilot.armed');
  expect((await companion(['status', '--runtime-dir', board.runtimeDir])).stdout).toContain(
    'simulated autopilot ARMED',
  );
  await run.stop();
  expect((await board.payloads('autopilot.state')).at(-1)).toMatchObject({
    is_armed: true,
    firmware: 'simulated',
  });
  const real = await board.start(['--http', 'off'], config);
  expect([real.logged('autopilot.not_started').length, (await board.status()).autopilot]).toEqual([
    1,
    undefined,
  ]);
});

test("a sortie's own report names the reboot that ended it", async () => {
  const drone = Object.assign(new Drone(), {
    autopilot: Object.assign(new StandInAutopilot(), { isArmed: true }),
  });
  await drone.boot();
  Object.assign(drone.autopilot, {
    isArmed: false,
    frames: () => [frame('SYSTEM_TIME', { time_boot_ms: 900 })],
  });
  await drone.run.waitForLog('autopilot.rebooted');
  await drone.run.stop();
  expect((await drone.summary('1', '--sortie', '1')).verdict).toContain('next heard after a reboot');
});

test("a sortie's report and its export tell of the records that it lost, and not of another's", async () => {
  const drone = await new Drone().boot();
  await drone.arm(true);
  await drone.arm(false);
  await drone.arm(true);
  const burst = `
    const small = FdrClient.open({ producerId: 'small', capacityBytes: 1024 });
    for (let n = 0; n < 5000; n++) small.publish(Count, { n });`;
  await drone.producer(burst).exited;
  await waitFor(async () => (await drone.counts()).includes(4999));
  await drone.arm(false);
  await drone.run.stop();

  const lost = 5000 - (await drone.counts()).length;
  const [first, second] = await Promise.all(['1', '2'].map((each) => drone.summary('1', '--sortie', each)));
  expect(first.verdict).not.toContain('lost');
  expect(second.verdict).toContain(`${lost.toLocaleString('en')} records were lost.`);
  expect((await drone.flights('export', '1', '--sortie', '1')).stderr).toBe('');
  expect((await drone.flights('export', '1', '--sortie', '2')).stderr).toContain(`${lost} dropped`);
});

import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compileValidator, FlightSummary } from '@flight-companion/contracts';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import { KernelLogFile, systemTest, tempDir, waitFor, writeTree } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board } from '../cli.fixture.js';
import { HOSTILE, openPage } from '../page/browser.fixture.js';

const RESET_REASON = 'bus/platform/devices/c360000.pmc/reset_reason';

/** A board whose power can be cut, and which then boots under another boot id. */
class Orin extends Board {
  sysfs = new SimulatedOrin(tempDir()).root;
  proc = tempDir();
  log = new KernelLogFile();
  boots = 0;

  async boot(files = {}, isNewBoot = true) {
    writeTree(this.sysfs, files);
    this.boots += Number(isNewBoot);
    writeTree(this.proc, { 'sys/kernel/random/boot_id': this.boots });
    const flags = ['--sysfs-root', this.sysfs, '--proc-root', this.proc, '--http', 'off'];
    this.run = await this.start(flags, `[vitals]\nkernel_log = "${this.log.path}"`);
    this.number = this.run.logged('companion.ready')[0].kv.flight_number;
    await this.recorded('system.boot', () => true);
  }

  recorded = (kind, isIt) => waitFor(async () => (await this.payloads(kind, this.number)).some(isIt));

  async cutPower() {
    this.run.child.kill('SIGSTOP');
    process.kill(this.run.recorderPids()[0], 'SIGKILL');
    await this.run.stop('SIGKILL');
    for (const name of readdirSync(this.runtimeDir)) rmSync(join(this.runtimeDir, name), { recursive: true });
  }

  async summary(flight, ...flags) {
    return compileValidator(FlightSummary).parse(
      (await this.flights('report', flight, '--json', ...flags)).lines()[0],
      'The summary',
    );
  }
}

systemTest(
  'after a power loss, the list and the report say what happened, and "latest" points there',
  ['chromium'],
  async () => {
    const orin = new Orin();
    await orin.boot({ 'class/hwmon/hwmon0/in1_input': 19_100 });
    await orin.recorded('system.vitals', (sample) => sample.input_voltage_v === 19.1);
    writeTree(orin.sysfs, { 'class/hwmon/hwmon0/in1_input': 11_400 });
    orin.log.write(`usb 2-1: USB disconnect, device number 3 ${HOSTILE}`);
    await orin.recorded('system.vitals', (sample) => sample.input_voltage_v === 11.4);
    await orin.cutPower();
    await orin.boot();
    await orin.sealed(1);

    const out = join(tempDir(), 'report.html');
    const { verdict, event_counts, vitals } = await orin.summary('1', '--out', out);
    expect(verdict).toMatch(
      /^Power was lost at \d+ s\. The input fell from 19\.1 V to 11\.4 V in the last \d+ s\. A USB device disconnected at \d+ s\.$/,
    );
    expect([event_counts, vitals.input_voltage_v]).toMatchObject([
      { usb_disconnect: 1 },
      { min: 11.4, max: 19.1 },
    ]);
    expect((await orin.flights('list', '--json')).lines()[0].map((each) => each.verdict)).toEqual([
      verdict,
      'The flight is still being recorded.',
    ]);
    expect((await orin.flights('list')).stdout.split('\n')[1]).toContain(verdict);
    expect((await orin.flights('report', 'latest', '--out', join(tempDir(), 'r.html'))).stdout).toContain(
      `"companion flights report 1". ${verdict}`,
    );

    const { page, sees, faults, becomePhone, shoot, misfits } = await openPage(pathToFileURL(out).href);
    expect(await page.locator('main > :first-child').innerText()).toBe(`✕ ${verdict}`);
    await sees('#next-boot', 'power-on (SYS_RESET_N)');
    await sees('#events tr', HOSTILE);
    await sees('#last tr', '11.40 V');
    await sees('.chart', /Supply, V.*Input11\.4/);
    await sees('.chart figcaption', 'GPU clock, MHz');
    await sees('.lane', 'Kernel events');
    await sees('#vitals tr', /Supply, V: Input11\.4[\d.]+19\.1/);
    expect(await page.locator('#comparison').count()).toBe(0);
    expect(await page.locator('body').innerText()).not.toMatch(/recorder_lost|power_cut|usb_disconnect/);
    await becomePhone();
    await shoot('report-power-loss');
    expect(await misfits()).toEqual([]);
    expect(await page.locator('img').count()).toBe(0);
    expect(faults).toEqual([]);

    await orin.run.stop();
    renameSync(orin.dir(1), join(orin.flightsDir, 'crash'));
    renameSync(orin.dir(2), join(orin.flightsDir, 'after the crash'));
    expect((await orin.summary('crash')).verdict).toEqual(verdict);
    expect((await orin.summary('latest')).previous_flight).toEqual({ flight_number: 1, verdict });
  },
);

test('a panic explains only the flight that it ended, which stays sealed, and a restart of the service explains nothing', async () => {
  const orin = new Orin();
  await orin.boot();
  await orin.cutPower();
  await orin.flights('recover');
  const files = () =>
    readdirSync(orin.dir()).map((name) => [name, readFileSync(join(orin.dir(), name), 'base64')]);
  const sealed = files();
  const panic = 'Panic#1 Part1\n<0>[ 41.5] Kernel panic - not syncing: Asynchronous SError Interrupt';
  await orin.boot({ [RESET_REASON]: 'BCCPLEXWDT', 'fs/pstore/dmesg-ramoops-0': panic });
  await orin.cutPower();
  await orin.boot();
  await orin.cutPower();
  await orin.boot({}, false);
  await Promise.all([2, 3].map((number) => orin.sealed(number)));
  await orin.run.stop();

  const [first, second, third] = await Promise.all(['1', '2', '3'].map((flight) => orin.summary(flight)));
  expect(first.verdict).toMatch(
    /^The kernel panicked at \d+ s: "Kernel panic - not syncing: Asynchronous SError Interrupt"/,
  );
  expect(first.next_boot).toMatchObject({
    flight_number: 2,
    reset_reason: 'BCCPLEXWDT',
    pstore: [{ is_panic: true }],
  });
  expect(second.verdict).toEqual(expect.stringMatching(/^The watchdog reset the board/));
  expect(second.next_boot.pstore).toEqual([]);
  expect(third.verdict).toEqual(expect.stringMatching(/^The recording breaks off .* the board kept running/));
  expect(third.next_boot).toBeNull();
  expect(files()).toEqual(sealed);

  writeFileSync(join(orin.dir(2), 'manifest.json'), 'damaged');
  const verdicts = (await orin.flights('list', '--json')).lines()[0].map(({ verdict }) => verdict);
  expect(verdicts).toEqual([
    expect.stringContaining('breaks off'),
    expect.stringContaining('cannot be read'),
    third.verdict,
    expect.stringContaining('completed'),
  ]);
});

test('a sealed flight holds its own cause, so it needs no neighbour', async () => {
  const orin = new Orin();
  await orin.boot();
  await orin.cutPower();
  await orin.boot({ [RESET_REASON]: 'BCCPLEXWDT' });
  const { incidents } = await orin.sealed(1);
  await orin.run.stop();
  rmSync(orin.dir(2), { recursive: true });

  expect(incidents).toMatchObject([{ type: 'reset', source: 'board', signature: 'board:reset:watchdog' }]);
  expect((await orin.summary('1')).verdict).toMatch(/^The watchdog reset the board/);
});

test('a crash of the software is no power loss, whatever boot comes after it', async () => {
  const orin = new Orin();
  await orin.boot();
  orin.run.child.kill('SIGSTOP');
  process.kill(orin.run.recorderPids()[0], 'SIGKILL');
  await orin.run.stop('SIGKILL');
  await waitFor(async () =>
    (await orin.flights('recover', '--runtime-dir', orin.runtimeDir)).stdout.includes('Nothing was lost'),
  );
  await orin.boot();
  await orin.run.stop();
  writeFileSync(
    join(orin.dir(2), 'manifest.json'),
    JSON.stringify({ ...orin.manifest(2), boot_id: 'another' }),
  );
  expect((await orin.summary('1')).verdict).toMatch(/^The recording breaks off at \d+ s with no shutdown\./);
});

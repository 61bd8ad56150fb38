import { dirname, join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { companion, writeFile } from './cli.fixture.js';
import { loadConfig } from './config.js';

test('flags override variables, which override the file', () => {
  const config = writeFile(
    'c.toml',
    '[fdr]\nflights_dir = "/file"\nruntime_dir = "/file"\n[saturation]\ndeadline_s = 3\non_trip = "continue"',
  );
  const env = {
    COMPANION_FLIGHTS_DIR: '/env',
    COMPANION_RUNTIME_DIR: '/env',
    COMPANION_SATURATION_DEADLINE_S: '4.5',
  };
  expect(loadConfig({ config, flightsDir: '/flag' }, env)).toMatchObject({
    fdr: { flights_dir: '/flag', runtime_dir: '/env' },
    saturation: { deadline_s: 4.5, on_trip: 'continue' },
  });
});

test("a path in the file is relative to the file, and a flag's to the working directory", () => {
  const config = writeFile('c.toml', '\uFEFF[fdr]\r\nflights_dir = "out"\r\n');
  expect(loadConfig({ config, runtimeDir: 'rings' }, {}).fdr).toMatchObject({
    flights_dir: join(dirname(config), 'out'),
    runtime_dir: resolve('rings'),
  });
});

test.each([
  [
    '[inference]\nthermal_poll_hz = "fast"',
    /c.toml: inference.thermal_poll_hz: expected a number >= 0.01 and <= 100, found "fast"/,
  ],
  ['[saturation]\ndeadline = 3', /saturation.deadline is not a known field. Did you mean "deadline_s"/],
  ['[inferense]', /Did you mean "inference"/],
  ['fdr = 3', /fdr: expected an object, found 3/],
  ['[fdr]\n\nflights_dir = out', /c.toml, line 3, column 15/],
])('the config %j is refused with exit code 2 and the cause', async (text, message) => {
  expect(await companion(['config', '--config', writeFile('c.toml', text)])).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test('a bad variable or flag is named', () => {
  expect(() => loadConfig({}, { COMPANION_SATURATION_ON_TRIP: 'panic' })).toThrow(
    'COMPANION_SATURATION_ON_TRIP: saturation.on_trip: expected "shutdown" or "continue"',
  );
  expect(() => loadConfig({ http: 'nowhere' }, {})).toThrow(
    '--http: http.listen: expected "HOST:PORT" or "off"',
  );
});

test('companion config prints the effective config', async () => {
  const { code, stdout } = await companion(['config'], { env: { COMPANION_RUNTIME_DIR: '/rings' } });
  expect([code, JSON.parse(stdout)]).toMatchObject([
    0,
    { inference: { thermal_poll_hz: 1 }, fdr: { runtime_dir: '/rings' } },
  ]);
});

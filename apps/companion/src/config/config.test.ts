import { dirname, join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { companion, writeFile } from '../cli.fixture.js';
import { loadConfig } from './load.js';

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
    'COMPANION_SATURATION_ON_TRIP: saturation.on_trip: expected "auto" or "shutdown" or "continue"',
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

test.each([
  [
    Buffer.from('[fdr]\nflights_dir = "flüge"', 'latin1'),
    /c.toml: the value of fdr.flights_dir is not UTF-8/,
  ],
  [Buffer.from('# é\n[fdr]\nflights_dir = \x93x\x94', 'latin1'), /c.toml, line 3: it is not UTF-8/],
  [
    Buffer.from('[[workers]]\nenv = { "clé" = "1" }', 'latin1'),
    /c.toml: the key workers\[0\].env.cl. is not UTF-8/,
  ],
  [Buffer.from('# no byte-order mark\n[fdr]\n', 'utf16le'), /c.toml, line 1: it is not UTF-8/],
  ['[fdr]\nflights_dir = “x”', /c.toml, line 2, column 15: .*curly quote/],
])('a file that could be misread is refused with its line or its setting', (bytes, message) => {
  expect(() => loadConfig({ config: writeFile('c.toml', bytes) }, {})).toThrow(message);
});

test('a file in Windows-1252 reads the same as in UTF-8 while only its comments have accents', () => {
  const text = '# Réglages\r\n[fdr]\r\nflights_dir = "/a#b" # à 99 °C, décollé\r\nsync_interval_ms = 200\r\n';
  const [old, usual] = ['latin1', 'utf8'].map((encoding) =>
    loadConfig({ config: writeFile('c.toml', Buffer.from(text, encoding)) }, {}),
  );
  expect([old, old.fdr]).toMatchObject([usual, { flights_dir: '/a#b', sync_interval_ms: 200 }]);
});

test('a variable can set a list or a boolean, and never turns on a section that opens connections', () => {
  const env = {
    COMPANION_FLEET_URLS: '127.0.0.1:1, 127.0.0.1:2',
    COMPANION_FLEET_REQUIRES_INTERNET: 'false',
    COMPANION_LINK_PROBE_TIMEOUT_S: '1',
  };
  expect(
    Object.keys(loadConfig({}, env)).filter(
      (key) => ['link', 'fleet'].includes(key) && loadConfig({}, env)[key],
    ),
  ).toEqual([]);
  const config = writeFile('c.toml', '[fleet]\nurls = ["127.0.0.1"]');
  expect(loadConfig({ config }, env).fleet).toMatchObject({
    urls: ['127.0.0.1:1', '127.0.0.1:2'],
    requires_internet: false,
  });
});

test('on another system, a command says what is supported', async () => {
  const env = {
    NODE_OPTIONS: `--import=data:text/javascript,Object.defineProperty(process,'platform',{value:'darwin'})`,
  };
  expect(await companion(['run', '--simulate'], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/needs Linux on x64 or arm64; this is darwin/),
  });
  expect((await companion(['--help'], { env })).code).toBe(0);
});

import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { incidentOf } from './schemas/incident.js';
import { rememberSecrets, withoutSecrets } from './secrets.js';

test.each([
  ['rtsp://admin:s3cret@10.0.0.2/main', 'rtsp://(hidden)@10.0.0.2/main'],
  [
    'see nats://t0ken@host and tls://u:p@ss/w@host:4222.',
    'see nats://(hidden)@host and tls://(hidden)@host:4222.',
  ],
  ['ntrip://rover:a/b@caster', 'ntrip://(hidden)@caster'],
  ['GET https://maps.example/tile?sig=abc&x=1 failed', 'GET https://maps.example/tile?(hidden) failed'],
  ['srt://host:9000?latency=20&passphrase=abc&x=1', 'srt://host:9000?latency=20&passphrase=(hidden)&x=1'],
  ['AWS_SECRET_ACCESS_KEY=abc/def', 'AWS_SECRET_ACCESS_KEY=(hidden)'],
  ['declare -x PGPASSWORD="two words"', 'declare -x PGPASSWORD="(hidden)"'],
  ["environ({'apiKey': 'abc', 'HOME': '/root'})", "environ({'apiKey': '(hidden)', 'HOME': '/root'})"],
  ['{"token":"abc","n":1}', '{"token":"(hidden)","n":1}'],
  ['+ mosquitto_pub --password abc -t x', '+ mosquitto_pub --password (hidden) -t x'],
  ['Authorization: Bearer abc.def', 'Authorization: (hidden)'],
  ['  password: abc', '  password: (hidden)'],
  ['ros2 run map tiles --ros-args -p api_key:=abc', 'ros2 run map tiles --ros-args -p api_key:=(hidden)'],
])('%s is hidden', (text, shown) => {
  expect(withoutSecrets(text)).toBe(shown);
});

test.each([
  'at file:///opt/app/node_modules/@scope/lib/index.js:3:1',
  'http://host:8080/users/@me',
  'serial:///dev/ttyTHS1?baud=921600',
  'keyframe=3 bypass=true tls_key_file=/etc/key.pem max_tokens=512 PWD=/root',
  "KeyError: 'x'. The token is missing or wrong",
  'Unknown key: press h for help',
  'run --token --verbose',
])('%s is no secret', (text) => {
  expect(withoutSecrets(text)).toBe(text);
});

test('in data, a value under a secret key or after a secret flag is hidden, at any depth', () => {
  const data = {
    command: ['tool', '--api-key', 'abc', '--token=abc', '--rate', '5'],
    env: { API_TOKEN: 'abc', MODE: 'fast' },
    options: { auth: { user: 'abc', pin: 1234, is_on: true }, keys_down: 2, token: null },
  };
  expect(withoutSecrets(data)).toEqual({
    command: ['tool', '--api-key', '(hidden)', '--token=(hidden)', '--rate', '5'],
    env: { API_TOKEN: '(hidden)', MODE: 'fast' },
    options: { auth: { user: '(hidden)', pin: '(hidden)', is_on: true }, keys_down: 2, token: null },
  });
});

test('a password of any characters is hidden in a URL, and hiding again changes nothing', () => {
  const password = fc.stringMatching(/^Z[!-~]{0,30}Z$/);
  fc.assert(
    fc.property(password, fc.stringMatching(/^[a-z ]{0,10}$/), (secret, prose) => {
      const shown = withoutSecrets(`${prose} rtsp://admin:${secret}@camera/main ${prose}`);
      expect(shown).toBe(`${prose} rtsp://(hidden)@camera/main ${prose}`);
      expect(withoutSecrets(shown)).toBe(shown);
    }),
  );
});

test('a remembered secret is hidden wherever it stands, in later threads too, unless it could be any word', async () => {
  rememberSecrets({ password: 'hunter22', url: 'rtsp://me:opensesame@host', key: 'left' });
  const text = 'hunter22 and opensesame were refused on the left';
  const shown = '(hidden) and (hidden) were refused on the left';
  expect(withoutSecrets(text)).toBe(shown);
  const source = `import('@flight-companion/contracts').then(({ withoutSecrets }) =>
    require('node:worker_threads').parentPort.postMessage(withoutSecrets('${text}')))`;
  expect(await once(new Worker(source, { eval: true }), 'message')).toEqual([shown]);
});

test("an incident's signature holds no time, pid or address, and its summary no secret", () => {
  const [one, other] = [
    'pid 12 at 0x7f3a after 1.5 s, id 9f3c2a',
    'pid 977 at 0xdead after 20 s, id 00ab17',
  ].map((text) => incidentOf('crash', 'nav', `token=abc ${text}`, text));
  expect(one.signature).toBe(other.signature);
  expect(one.summary).toMatch(/^token=\(hidden\) pid 12/);
});

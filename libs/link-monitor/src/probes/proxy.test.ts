import * as http from 'node:http';
import { LinkConfig, resolveConfig } from '@flight-companion/contracts';
import { memoryLogger, waitFor } from '@flight-companion/test-support';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { buildProbes } from './probe.js';
import { firstRound, listen } from './probing.fixture.js';
import { proxyFor, proxySetting } from './proxy.js';
import { request } from './request.js';

afterEach(() => vi.unstubAllEnvs());

test.each([
  ['*', 'http://a.test', true],
  ['b.test, A.test', 'http://www.a.test./', true],
  ['.a.test', 'http://a.test', true],
  ['*.a.test', 'http://x.a.test', true],
  ['a.test', 'http://data.test', false],
  ['a.test:80', 'http://a.test', true],
  ['a.test:81', 'http://a.test', false],
  ['192.0.2.0/24', 'http://192.0.2.9', true],
  ['192.0.2.0/29', 'http://192.0.2.9', false],
  ['2.9', 'http://192.0.2.9', false],
  ['::1', 'http://[::1]:8080', true],
  ['[::1]:8080', 'http://[::1]:8080', true],
  ['2001:db8::/32', 'http://[2001:db8::7]', true],
  ['', 'http://127.0.0.1', false],
])('no_proxy=%s for %s is direct: %s', (no_proxy, url, isDirect) =>
  expect(proxySetting(new URL(url), { http_proxy: 'p', no_proxy })).toBe(isDirect ? undefined : 'p'),
);

test('any no_proxy is read, and a host is direct only if the list names it', () => {
  const entries = fc.string({ unit: fc.constantFrom('192.0.2.9', 'a.test', '::1', ...'.,:/[]% 19') });
  fc.assert(
    fc.property(entries, (no_proxy) => {
      const settings = ['a.test', '192.0.2.9', '[::1]', 'other.example'].map((host) =>
        proxySetting(new URL(`http://${host}`), { http_proxy: 'p', no_proxy }),
      );
      expect(settings[3]).toBe('p');
      expect(
        proxySetting(new URL('http://a.test'), { http_proxy: 'p', no_proxy: `${no_proxy},a.test` }),
      ).toBeUndefined();
    }),
    { numRuns: 1000 },
  );
});

test('each scheme has its own variable, in either case, and a bad one is refused without its password', () => {
  const env = { http_proxy: 'lower:1', HTTP_PROXY: 'upper:2', HTTPS_PROXY: 'https://secure:3' };
  expect(['http://a.test', 'https://a.test'].map((url) => proxyFor(new URL(url), env).href)).toEqual([
    'http://lower:1/',
    'https://secure:3/',
  ]);
  for (const http_proxy of ['socks5://pilot:s3cret@p:1', 'http://pilot:1/s3cret@p'])
    expect(() => proxyFor(new URL('http://a.test'), { http_proxy })).toThrow(
      /^http_proxy is not(?!.*s3cret)/,
    );
});

test('behind a proxy the default DNS servers are left out, and your own are not', () => {
  const names = (config) =>
    buildProbes(resolveConfig(LinkConfig, config, 'link'), {}).map(({ name }) => name);
  expect(names({})).toHaveLength(4);
  vi.stubEnv('https_proxy', 'http://127.0.0.1:9');
  expect(names({})).toEqual(['cloudflare.com', 'quad9.net']);
  expect(names({ targets: ['127.0.0.1', 'localhost'] })).toHaveLength(2);
});

const LOGIN = `Basic ${btoa('pilot:p@ss')}`;

test('a plain target is asked for through the proxy, whose own refusal is a failure', async () => {
  const asked = [];
  const proxy = await listen(
    http.createServer(({ url, headers }, response) => {
      asked.push(`${url} ${headers.host}`);
      response.writeHead(headers['proxy-authorization'] === LOGIN ? 200 : 407).end();
    }),
  );
  const direct = await listen(
    http.createServer((_, response) => response.end()),
    '127.0.0.2',
  );
  const targets = ['http://127.0.0.1:9/up?x=1', `http://127.0.0.2:${direct}`];
  vi.stubEnv('no_proxy', '127.0.0.2');
  vi.stubEnv('http_proxy', `pilot:p%40ss@127.0.0.1:${proxy}`);
  expect((await firstRound({ targets })).results).toEqual([true, true]);
  expect(asked).toEqual([`${targets[0]} 127.0.0.1:9`]);
  vi.stubEnv('http_proxy', `127.0.0.1:${proxy}`);
  const logger = memoryLogger();
  expect((await firstRound({ targets }, { logger })).results).toEqual([false, true]);
  expect(Object.values(logger.of('link.degraded')[0].kv.failures)).toEqual([
    'the proxy refuses it with status 407',
  ]);
});

test.each([
  ['refuses it', (socket) => socket.write('HTTP/1.1 403 No\r\n\r\n'), 'the proxy refuses it with status 403'],
  ['never answers', () => undefined, 'no answer within 1 s'],
  ['opens it to nowhere', (socket) => socket.write('HTTP/1.1 200 OK\r\n\r\n'), 'no answer within 1 s'],
])('a tunnel whose proxy %s is a failure, and is closed', async (_, answer, failure) => {
  const logins = [];
  let isClosed = false;
  const server = http.createServer().on('connect', ({ headers }, socket) => {
    logins.push(headers['proxy-authorization']);
    socket.on('error', () => undefined).on('end', () => socket.destroy());
    socket.resume().on('close', () => {
      isClosed = true;
    });
    answer(socket);
  });
  vi.stubEnv('https_proxy', `pi%lot:100%@127.0.0.1:${await listen(server)}`);
  const logger = memoryLogger();
  await firstRound({ targets: ['https://localhost:1'], probe_timeout_s: 1 }, { logger });
  expect(Object.values(logger.lines.find(({ kv }) => kv?.failures).kv.failures)).toEqual([failure]);
  expect(logins).toEqual([`Basic ${btoa('pi%lot:100%')}`]);
  await waitFor(() => isClosed);
});

test('the connection to a proxy is an answer of its own, so the tunnel has a whole timeout', async () => {
  const onAnswer = vi.fn();
  const answersBeforeTunnel = [];
  const server = http.createServer().on('connect', (_, socket) => {
    answersBeforeTunnel.push(onAnswer.mock.calls.length);
    socket.on('error', () => undefined).end('HTTP/1.1 403 No\r\n\r\n');
  });
  const proxy = new URL(`http://127.0.0.1:${await listen(server)}`);
  const attempt = { signal: AbortSignal.timeout(30_000), onAnswer };
  await expect(request(new URL('https://localhost:1'), 'HEAD', proxy, attempt)).rejects.toThrow('status 403');
  expect(answersBeforeTunnel).toEqual([1]);
});

import * as http from 'node:http';
import * as https from 'node:https';
import { join } from 'node:path';
import {
  badLink,
  memoryLogger,
  namespacePair,
  systemTest,
  tempDir,
  TestProcess,
  waitFor,
  writeTree,
} from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { dnsServer } from '../servers.fixture.js';
import { certificate, firstRound, firstRoundWith, listen } from './probing.fixture.js';

async function dns(state, address = '127.0.0.1') {
  const socket = await dnsServer(address, state);
  onTestFinished(() => void socket.close());
  return socket.address().port;
}

test('an IP address gets a real A query: an answer passes, and a failure, a refusal or silence does not', async () => {
  const states = [{ code: 0 }, { code: 3 }, { code: 2 }, { code: 5 }, { code: null }];
  const targets = await Promise.all(states.map(async (state) => `127.0.0.1:${await dns(state)}`));
  expect((await firstRound({ targets, dns_query_name: 'probe.test' })).results).toEqual([
    true,
    true,
    false,
    false,
    false,
  ]);
  expect(states[0].query.subarray(12, 28).toString('latin1')).toBe('\x05probe\x04test\0\0\x01\0\x01');
});

test('a URL gets a HEAD, and an expected body tells a captive portal apart', async () => {
  const methods = {};
  const port = await listen(
    http.createServer(({ url, method }, response) => {
      methods[url] = method;
      if (url === '/endless') return void setInterval(() => response.write('x'.repeat(50_000)), 1).unref();
      if (url !== '/silent')
        response
          .writeHead({ '/moved': 302, '/broken': 503 }[url] ?? 200)
          .end(url === '/portal' ? 'Please log in' : 'all fine');
    }),
  );
  const at = (path) => `http://localhost:${port}/${path}`;
  const bodies = ['real', 'portal', 'endless'].map((path) => ({ url: at(path), expect_body: 'fine' }));
  expect(
    (await firstRound({ targets: [at('up'), at('moved'), at('broken'), at('silent'), ...bodies] })).results,
  ).toEqual([true, true, false, false, true, false, false]);
  expect(methods['/up']).toBe('HEAD');
  expect(methods['/real']).toBe('GET');
});

test('a captive portal fails, and a server that refuses HEAD or redirects within its site passes', async () => {
  const answers = {
    '/to-portal': [false, () => [302, { location: 'http://portal.test/login' }]],
    '/to-portal-without-scheme': [false, () => [307, { location: '//127.0.0.2/login' }]],
    '/to-lookalike': [false, () => [302, { location: 'http://notlocalhost/' }]],
    '/to-nonsense': [false, () => [302, { location: 'http://[' }]],
    '/login-required': [false, () => [511]],
    '/portal-without-head': [
      false,
      (isHead) => (isHead ? [405] : [302, { location: 'http://portal.test/' }]),
    ],
    '/portal/generate_204': [false, () => [200]],
    '/moving/generate_204': [false, () => [302, { location: '/login' }]],
    '/down': [false, () => [503]],
    '/to-path': [true, () => [302, { location: '/home' }]],
    '/to-www': [true, () => [301, { location: 'https://www.localhost/' }]],
    '/generate_204': [true, (isHead) => [isHead ? 405 : 204]],
    '/no-head': [true, (isHead) => [isHead ? 501 : 200]],
    '/hangs-up': [true, (isHead) => (isHead ? undefined : [200])],
    '/missing': [true, () => [404]],
  };
  const methods = [];
  const port = await listen(
    http.createServer(({ url, method }, response) => {
      if (url === '/no-head') methods.push(method);
      const answer = answers[url][1](method === 'HEAD');
      if (answer) response.writeHead(...answer).end();
      else response.destroy();
    }),
  );
  const at = (path) => `http://localhost:${port}${path}`;
  const monitor = await firstRound({
    targets: Object.keys(answers).map(at),
    offline_interval_s: 0.1,
    probe_timeout_s: 20,
  });
  expect(monitor.current().probe_results).toEqual(
    Object.fromEntries(Object.entries(answers).map(([path, [passes]]) => [at(path), passes])),
  );
  await waitFor(() => methods.length >= 3);
  expect(methods.slice(0, 3)).toEqual(['HEAD', 'GET', 'GET']);
});

systemTest(
  'a host name gets HTTPS, with its certificate checked, and may redirect anywhere',
  ['openssl'],
  async () => {
    const tls = certificate();
    const server = https.createServer(tls, (_, response) =>
      response.writeHead(301, { location: 'https://elsewhere.test/' }).end(),
    );
    const targets = [`localhost:${await listen(server)}`];
    expect((await firstRound({ targets })).results).toEqual([false]);
    expect(
      await firstRoundWith({ NODE_EXTRA_CA_CERTS: tls.certFile }, { targets, probe_timeout_s: 20 }),
    ).toEqual([true]);
  },
);

systemTest(
  'with a 600 ms round trip and the default timeout, the first round passes',
  ['openssl'],
  async () => {
    const tls = certificate();
    const server = https.createServer(tls, ({ method }, response) =>
      response.writeHead(method === 'HEAD' ? 501 : 200).end(),
    );
    const wire = await badLink(await listen(server), { roundTripMs: 600 });
    const startMs = performance.now();
    expect(
      await firstRoundWith({ NODE_EXTRA_CA_CERTS: tls.certFile }, { targets: [`localhost:${wire.port}`] }),
    ).toEqual([true]);
    expect(performance.now() - startMs).toBeGreaterThan(2400);
  },
);

test('a probe module is a target too', async () => {
  const dir = writeTree(tempDir(), {
    'modem.mjs': 'export const probe = async () => true;',
    'wrong.mjs': 'export default 1;',
  });
  expect(
    (
      await firstRound({ targets: [], probe_modules: [join(dir, 'modem.mjs'), join(dir, 'wrong.mjs')] })
    ).current().probe_results,
  ).toEqual({ 'modem.mjs': true, 'wrong.mjs': false });
});

test.each([
  [-3600, 1],
  [20, 0],
])('a server %i s away gives %i warnings about the clock', async (offsetS, warnings) => {
  const port = await listen(
    http.createServer((_, response) =>
      response.writeHead(200, { date: new Date(Date.now() + offsetS * 1000).toUTCString() }).end(),
    ),
  );
  const logger = memoryLogger();
  const records = [];
  const config = { targets: [`http://127.0.0.1:${port}`], online_interval_s: 0.05, clock_check_after_s: 0.2 };
  const monitor = await firstRound(config, { logger, sink: { publish: ({ name }) => records.push(name) } });
  await waitFor(() => monitor.current().clock_offset_s);
  expect(Math.abs(monitor.current().clock_offset_s - offsetS)).toBeLessThan(5);
  expect(logger.of('link.clock_skew').length).toEqual(warnings);
  expect(records.length).toEqual(1 + warnings);
});

/** A monitor in one namespace, and DNS and HTTP servers for IPv4 and IPv6 in another. */
async function acrossAWire(config) {
  const wire = namespacePair();
  const script = (side, source) =>
    new TestProcess('ip', ['netns', 'exec', side, process.execPath, '--input-type=module', '-e', source]);
  const servers = script(
    wire.far,
    `import { createServer } from 'node:http';
    import { dnsServer } from ${JSON.stringify(new URL('../servers.fixture.js', import.meta.url).href)};
    for (const address of ['${wire.farIpv4}', '${wire.farIpv6}']) await dnsServer(address, { code: 0 }, 53);
    createServer((_, response) => response.end()).listen(80, '${wire.farIpv6}', () => console.log('up'));`,
  );
  await waitFor(() => servers.stdout);
  const monitor = script(
    wire.near,
    `import { LinkMonitor } from '@flight-companion/link-monitor';
    const monitor = new LinkMonitor({ config: ${JSON.stringify({ targets: [wire.farIpv4, wire.farIpv6, `http://[${wire.farIpv6}]/`], ...config })} });
    monitor.start();
    for await (const state of monitor.subscribe()) console.log(JSON.stringify(state));`,
  );
  const reaches = async (mode) => {
    const startMs = performance.now();
    await waitFor(() => monitor.jsonLines().at(-1).mode === mode, 40_000);
    return performance.now() - startMs;
  };
  await reaches('online');
  return { wire, reaches };
}

systemTest(
  'unplugging shows within 5 s, although rounds are ten minutes apart',
  ['root', 'ip and nft'],
  async () => {
    const { wire, reaches } = await acrossAWire({ online_interval_s: 600, online_after_s: 0.1 });
    wire.inFar('ip', 'link', 'set', 'wire', 'down');
    expect(await reaches('degraded')).toBeLessThan(5000);
  },
);

systemTest(
  'with online_interval_s = 2, silently dropped packets show within 5 s, then offline, then online',
  ['root', 'ip and nft'],
  async () => {
    const { wire, reaches } = await acrossAWire({
      online_interval_s: 2,
      offline_after_s: 2,
      online_after_s: 0.1,
    });
    wire.inFar(
      'nft',
      'add table inet t; add chain inet t c { type filter hook input priority 0; policy drop; }',
    );
    expect(await reaches('degraded')).toBeLessThan(5000);
    await reaches('offline');
    wire.inFar('nft', 'delete table inet t');
    await reaches('online');
  },
);

import * as http from 'node:http';
import * as https from 'node:https';
import { connect } from 'node:net';
import { systemTest } from '@flight-companion/test-support';
import { afterEach, expect, vi } from 'vitest';
import { certificate, firstRoundWith, listen } from './probing.fixture.js';

afterEach(() => vi.unstubAllEnvs());

const LOGIN = `Basic ${btoa('pilot:p@ss')}`;

systemTest(
  'an HTTPS target is reached through a tunnel, with its certificate checked',
  ['openssl'],
  async () => {
    const tls = certificate();
    const [trusted, untrusted] = await Promise.all(
      [tls, certificate()].map((options) =>
        listen(https.createServer(options, (_, response) => response.end())),
      ),
    );
    // Nothing listens on the targets' own ports, so only the tunnel can reach them.
    const routes = { 'localhost:1': trusted, 'localhost:2': untrusted, '127.0.0.1:3': trusted };
    const onConnect = ({ url, headers }, near) => {
      near.on('error', () => undefined);
      if (!routes[url] || headers['proxy-authorization'] !== LOGIN)
        return near.end('HTTP/1.1 403 No\r\n\r\n');
      near.write('HTTP/1.1 200 OK\r\n\r\n');
      near.pipe(connect(routes[url], '127.0.0.1').on('error', () => undefined)).pipe(near);
    };
    const config = {
      targets: [...Object.keys(routes), 'localhost:4'].map((host) => `https://${host}`),
      probe_timeout_s: 20,
    };
    for (const [scheme, server] of [
      ['http', http.createServer()],
      ['https', https.createServer(tls)],
    ]) {
      const https_proxy = `${scheme}://pilot:p%40ss@localhost:${await listen(server.on('connect', onConnect))}`;
      expect(await firstRoundWith({ NODE_EXTRA_CA_CERTS: tls.certFile, https_proxy }, config)).toEqual([
        true,
        false,
        false,
        false,
      ]);
    }
  },
);

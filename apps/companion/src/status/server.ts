import type { AddressInfo } from 'node:net';
import type { CompanionConfig, CompanionStatus } from '@flight-companion/contracts';
import fastify from 'fastify';
import { localUrl, type ListenAddress } from '../config/listen-address.js';
import { buildDocument } from '../page/document.js';
import { markup } from '../page/html.js';
import { addPoint, pointOf, type Point } from '../web/history.js';
import { accessCheck } from './access.js';
import { METRICS_TYPE, metricsOf } from './metrics.js';
import { EventStreams, MAX_STREAMS } from './streams.js';

const PERIOD_MS = 500;
const MAX_CONNECTIONS = 128;
const REQUEST_TIMEOUT_MS = 10_000;
const IDLE_TIMEOUT_MS = 60_000;
const HEADERS = {
  'cache-control': 'no-store',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
};

const BODY = markup`<header><h1>Flight Companion</h1><p id="subtitle">Connecting…</p></header>
<main>
<div id="troubles" role="alert"></div>
<noscript><p class="banner warn">This page needs JavaScript. /api/status has the same data.</p></noscript>
<div id="live">
<div id="pills"></div>
<section><div id="board"></div><div id="charts"></div>
<p class="key"><span class="swatch bad"></span> throttled <span class="swatch unknown"></span> throttle state unknown</p></section>
<div id="panels"></div>
</div>
</main>`;

/** No route has a schema, and loading fastify's own compilers would add 130 ms to every start. */
const noCompiler = (): never => {
  throw new Error('a route has a schema, so fastify needs its compilers');
};

export interface StatusServer {
  readonly url: string;
  close(): Promise<void>;
}

/** Read only. After it has started, it touches no disk. */
export async function serveStatus(
  config: CompanionConfig['http'],
  { host, port }: ListenAddress,
  statusNow: () => CompanionStatus,
): Promise<StatusServer> {
  const page = await buildDocument({ title: 'Flight Companion', body: BODY, entry: 'status-page.js' });
  const app = fastify({
    forceCloseConnections: true,
    requestTimeout: REQUEST_TIMEOUT_MS,
    connectionTimeout: IDLE_TIMEOUT_MS,
    bodyLimit: 1024,
    schemaController: { compilersFactory: { buildValidator: noCompiler, buildSerializer: noCompiler } },
  });
  app.server.maxConnections = MAX_CONNECTIONS;
  const refusalOf = accessCheck(config, host);
  const streams = new EventStreams();
  const history: Point[] = [];

  app.addHook('onRequest', (request, reply, next) => {
    const refusal = refusalOf(request);
    void reply.headers(HEADERS);
    if (refusal) void reply.code(refusal[0]).send(`${refusal[1]}\n`);
    else next();
  });
  // Fastify's own answer repeats the address, and so the token.
  app.setNotFoundHandler((_, reply) =>
    reply.code(404).send('Not found. There are /, /api/status, /api/events, /healthz and /metrics.\n'),
  );
  app.get('/', (_, reply) => reply.type('text/html; charset=utf-8').send(page));
  app.get('/api/status', statusNow);
  app.get('/metrics', async (_, reply) => reply.type(METRICS_TYPE).send(await metricsOf(statusNow())));
  app.get('/healthz', (_, reply) =>
    statusNow().recorder.is_recording ? reply.send('ok\n') : reply.code(503).send('Recording has stopped.\n'),
  );
  app.get('/api/events', { exposeHeadRoute: false }, (_, reply) => {
    // A request that waits behind another on its connection would never say that it has closed.
    if (!reply.raw.socket) void reply.code(400).send('A stream needs a connection of its own.\n');
    else if (streams.size >= MAX_STREAMS)
      void reply.code(503).send(`${MAX_STREAMS} pages are open already. Close one.\n`);
    else streams.add(reply.hijack().raw, { history, status: statusNow() });
  });
  await app.listen({ host, port });

  const timer = setInterval(() => {
    const status = statusNow();
    addPoint(history, pointOf(status));
    if (streams.size > 0) streams.send({ status });
  }, PERIOD_MS);
  return {
    url: localUrl(host, (app.server.address() as AddressInfo).port),
    close: () => (clearInterval(timer), app.close()),
  };
}

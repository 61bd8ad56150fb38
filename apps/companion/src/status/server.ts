import type { ServerResponse } from 'node:http';
import { errorMessage, type CompanionConfig, type CompanionStatus } from '@flight-companion/contracts';
import { repeatEvery } from '@flight-companion/runtime';
import { localUrl, type ListenAddress } from '../config/listen-address.js';
import { buildDocument } from '../page/document.js';
import { markup } from '../page/html.js';
import { addPoint, pointOf, type Point } from '../web/history.js';
import { accessCheck } from './access.js';
import { listenOn } from './listen.js';
import { METRICS_TYPE, metricsOf } from './metrics.js';
import { isOwnUser, withoutPosition } from './position.js';
import { EventStreams, MAX_STREAMS, type View } from './streams.js';

const PERIOD_MS = 500;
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

const whole: View = (status) => status;

const TEXT = 'text/plain; charset=utf-8';

type Answer = readonly [status: number, body: string, type?: string];

interface Site {
  readonly page: string;
  readonly statusNow: () => CompanionStatus;
  /** How much of a status that request may see. */
  readonly viewFor: (response: ServerResponse) => Promise<View>;
  readonly streams: EventStreams;
  readonly history: readonly Point[];
}

interface Route {
  readonly methods: readonly string[];
  /** Undefined when it has taken the response over. */
  readonly answer: (site: Site, response: ServerResponse) => Answer | Promise<Answer | undefined>;
}

const readable = (answer: Route['answer']): Route => ({ methods: ['GET', 'HEAD'], answer });

export const ROUTES: ReadonlyMap<string, Route> = new Map([
  ['/', readable(({ page }) => [200, page, 'text/html; charset=utf-8'])],
  [
    '/api/status',
    readable(async ({ statusNow, viewFor }, response) => {
      const view = await viewFor(response);
      return [200, JSON.stringify(view(statusNow())), 'application/json; charset=utf-8'];
    }),
  ],
  ['/api/events', { methods: ['GET'], answer: openStream }],
  [
    '/healthz',
    readable(({ statusNow }) =>
      statusNow().recorder.is_recording ? [200, 'ok\n'] : [503, 'Recording has stopped.\n'],
    ),
  ],
  ['/metrics', readable(async ({ statusNow }) => [200, await metricsOf(statusNow()), METRICS_TYPE])],
]);
const NOT_FOUND: Answer = [404, 'Not found. There are /, /api/status, /api/events, /healthz and /metrics.\n'];

async function openStream(
  { streams, history, statusNow, viewFor }: Site,
  response: ServerResponse,
): Promise<Answer | undefined> {
  const view = await viewFor(response);
  // A request that waits behind another on its connection would never say that it has closed.
  if (!response.socket) return [400, 'A stream needs a connection of its own.\n'];
  if (response.socket.destroyed) return undefined;
  if (streams.size >= MAX_STREAMS) return [503, `${MAX_STREAMS} pages are open already. Close one.\n`];
  streams.add(response, view, { history, status: view(statusNow()) });
  return undefined;
}

export interface StatusServer {
  readonly url: string;
  close(): void;
}

/** Read only. After it has started, it touches no disk. */
export async function serveStatus(
  config: CompanionConfig['http'],
  { host, port }: ListenAddress,
  statusNow: () => CompanionStatus,
): Promise<StatusServer> {
  const page = await buildDocument({ title: 'Flight Companion', body: BODY, entry: 'status-page.js' });
  const refusalOf = accessCheck(config, host);
  const streams = new EventStreams();
  const history: Point[] = [];
  const viewFor = async ({ req }: ServerResponse) => {
    const mayKnowPosition =
      config.token !== undefined || !statusNow().autopilot || (await isOwnUser(req.socket));
    return mayKnowPosition ? whole : withoutPosition;
  };
  const site = { page, statusNow, viewFor, streams, history };
  const answerTo = async (response: ServerResponse) => {
    const { url = '', method = '' } = response.req;
    const [, path = '', query] = /^(?:https?:\/\/[^/]*)?([^?]*)\??(.*)/.exec(url) ?? [];
    const route = ROUTES.get(path);
    const refusal = refusalOf(response.req, new URLSearchParams(query));
    return refusal ?? (route?.methods.includes(method) ? route.answer(site, response) : NOT_FOUND);
  };
  const servers = await listenOn({ host, port }, (response) => {
    void answerTo(response)
      .catch((error: unknown): Answer => [500, `${errorMessage(error)}\n`])
      .then((answer) => answer && send(response, answer));
  });

  const endUpdates = repeatEvery(PERIOD_MS, () => {
    const status = statusNow();
    addPoint(history, pointOf(status));
    if (streams.size > 0) streams.send(status);
  });
  return {
    url: localUrl(host, servers.port),
    close() {
      endUpdates();
      servers.close();
    },
  };
}

function send(response: ServerResponse, [status, body, type = TEXT]: Answer): void {
  if (response.headersSent) return void response.destroy();
  response
    .writeHead(status, { ...HEADERS, 'content-type': type, 'content-length': Buffer.byteLength(body) })
    .end(body);
}

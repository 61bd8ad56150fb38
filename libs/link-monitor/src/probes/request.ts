import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import { isIP, type LookupFunction, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { HttpProxyAgent } from 'http-proxy-agent';
import { cancellableLookup } from './dns.js';
import { bareHost } from './proxy.js';
import { TunnelAgent } from './tunnel-agent.js';

export interface Attempt {
  /** Closes every connection of the attempt. */
  readonly signal: AbortSignal;
  /** Called for each answer on the way: the address, the connection, the tunnel, the TLS handshake, the response. */
  readonly onAnswer: () => void;
}

/** One request on a new connection, through the proxy if there is one. */
export async function request(
  url: URL,
  method: 'HEAD' | 'GET',
  proxy: URL | undefined,
  { signal, onAnswer }: Attempt,
): Promise<http.IncomingMessage> {
  const isSecure = url.protocol === 'https:';
  const host = bareHost(url);
  const resolve = cancellableLookup(signal);
  // A proxy's agent does not show its socket until that is connected, so the lookup is watched here.
  const lookup: LookupFunction = (name, options, done) =>
    resolve(name, options, (...answer) => {
      onAnswer();
      done(...answer);
    });
  const connection = { signal, lookup };
  const ProxyAgent = isSecure ? TunnelAgent : HttpProxyAgent;
  const hasLogin = url.username !== '' || url.password !== '';
  const sent = (isSecure ? https : http).request({
    ...connection,
    agent: proxy ? new ProxyAgent(proxy, connection) : false,
    protocol: url.protocol,
    host,
    // Node would take it from the Host header, which may end in a dot.
    servername: isIP(host) ? '' : host,
    port: url.port,
    auth: hasLogin ? unescape(`${url.username}:${url.password}`) : undefined,
    method,
    path: url.pathname + url.search,
    headers: { host: url.host, 'cache-control': 'no-cache' },
  });
  const watch = (socket: Socket) => {
    for (const event of ['connect', 'secureConnect']) socket.once(event, onAnswer);
  };
  sent.on('socket', watch).on('proxySocket', watch);
  // The agent would hand on a refusal of the tunnel as if the target had sent it. A plain request has no status here.
  let tunnelStatus: number | undefined;
  sent.on('proxyConnect', ({ statusCode }: { statusCode?: number }) => {
    tunnelStatus = statusCode;
    onAnswer();
  });
  sent.on('error', () => undefined).end();

  const [response] = (await once(sent, 'response')) as [http.IncomingMessage];
  response.on('error', () => undefined);
  if (tunnelStatus !== undefined && tunnelStatus !== 200)
    throw new Error(`the proxy refuses it with status ${tunnelStatus}`);
  onAnswer();
  return response;
}

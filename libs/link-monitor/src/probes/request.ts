import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import type { Duplex } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { cancellableLookup } from './dns.js';
import { bareHost } from './proxy.js';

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
  attempt: Attempt,
): Promise<http.IncomingMessage> {
  const headers = { host: url.host, 'cache-control': 'no-cache', ...credentials('authorization', url) };
  const path = url.pathname + url.search;
  let sent: http.ClientRequest;
  if (!proxy) sent = send(url, { method, path, headers }, attempt);
  else if (url.protocol === 'http:') {
    const forProxy = { ...headers, ...credentials('proxy-authorization', proxy) };
    sent = send(proxy, { method, path: url.origin + path, headers: forProxy }, attempt);
  } else {
    const socket = await tunnel(url, proxy, attempt);
    const createConnection = () => connectTls({ socket, ...tlsNames(url) });
    sent = send(url, { method, path, headers, agent: undefined, createConnection }, attempt);
  }
  const [response] = (await once(sent, 'response')) as [http.IncomingMessage];
  attempt.onAnswer();
  return response.on('error', () => undefined);
}

async function tunnel(url: URL, proxy: URL, attempt: Attempt): Promise<Duplex> {
  const path = `${url.hostname}:${url.port || 443}`;
  const headers = { host: path, ...credentials('proxy-authorization', proxy) };
  const sent = send(proxy, { method: 'CONNECT', path, headers }, attempt);
  const [{ statusCode = 0 }, socket] = (await once(sent, 'connect')) as [http.IncomingMessage, Duplex];
  socket.on('error', () => undefined);
  attempt.signal.addEventListener('abort', () => socket.destroy());
  if (statusCode >= 300) throw new Error(`the proxy refuses it with status ${statusCode}`);
  attempt.onAnswer();
  return socket;
}

function send(to: URL, options: https.RequestOptions, { signal, onAnswer }: Attempt): http.ClientRequest {
  const connection = {
    ...tlsNames(to),
    port: to.port,
    agent: false,
    signal,
    lookup: cancellableLookup(signal),
  };
  return (to.protocol === 'https:' ? https : http)
    .request({ ...connection, ...options })
    .on('socket', (socket) => {
      for (const event of ['lookup', 'connect', 'secureConnect']) socket.once(event, onAnswer);
    })
    .on('error', () => undefined)
    .end();
}

/** Node would check a proxy's certificate against the Host header, which names the target. */
function tlsNames(url: URL): { host: string; servername: string } {
  const host = bareHost(url);
  return { host, servername: isIP(host) ? '' : host };
}

function credentials(header: string, { username, password }: URL): Record<string, string> {
  if (username === '' && password === '') return {};
  return { [header]: `Basic ${Buffer.from(unescape(`${username}:${password}`)).toString('base64')}` };
}

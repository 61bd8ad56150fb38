import type { IncomingMessage } from 'node:http';
import { errorCode } from '@flight-companion/contracts';
import { bareHost, proxyFor } from './proxy.js';
import { request, type Attempt } from './request.js';

const MAX_BODY_BYTES = 65_536;
/** By convention these answer 204, so that a captive portal's page can be told from them. */
const NO_CONTENT_PATH = /\/gen(erate)?_?204$/;
const NETWORK_LOGIN_REQUIRED = 511;
const PROXY_REFUSALS = [403, 407];

/**
 * Asks with HEAD, and with GET if the server refuses that or the body must contain `expectBody`.
 * The probe resolves with the Date header.
 */
export function httpProbe(
  url: URL,
  expectBody: string | undefined,
): (attempt: Attempt) => Promise<string | undefined> {
  let needsGet = expectBody !== undefined;
  return async (attempt) => {
    const proxy = proxyFor(url, process.env);
    const head = needsGet ? undefined : await tryHead(url, proxy, attempt);
    const response = head ?? (await request(url, 'GET', proxy, attempt));
    const failure = failureOf(url, response, proxy !== undefined, expectBody === undefined ? 500 : 300);
    if (failure !== undefined) throw new Error(failure);
    if (expectBody !== undefined && !(await readStart(response)).includes(expectBody))
      throw new Error('its body is not the expected one, as behind a captive portal');
    needsGet = head === undefined;
    return response.headers.date;
  };
}

/** Undefined if the server answers with an error or hangs up, which some do only for HEAD. */
async function tryHead(
  url: URL,
  proxy: URL | undefined,
  attempt: Attempt,
): Promise<IncomingMessage | undefined> {
  try {
    const response = await request(url, 'HEAD', proxy, attempt);
    if ((response.statusCode ?? 0) < 400) return response;
    response.destroy();
  } catch (error) {
    if (errorCode(error) !== 'ECONNRESET') throw error;
  }
  return undefined;
}

function failureOf(
  url: URL,
  { statusCode: status = 0, headers: { location } }: IncomingMessage,
  isProxied: boolean,
  failsFromStatus: number,
): string | undefined {
  // Over HTTPS the certificate has shown who answers. Over HTTP anyone on the way can.
  const isPlain = url.protocol === 'http:';
  if (isPlain && isProxied && PROXY_REFUSALS.includes(status))
    return `the proxy refuses it with status ${status}`;
  if (status === NETWORK_LOGIN_REQUIRED) return `a captive portal asks for a login, with status ${status}`;
  if (isPlain && status >= 300 && status < 400 && location !== undefined) {
    const host = URL.canParse(location, url.href) ? bareHost(new URL(location, url)) : 'an invalid URL';
    if (!isSameSite(host, bareHost(url))) return `it redirects to ${host}, as a captive portal does`;
  }
  if (status >= failsFromStatus) return `it answers with status ${status}`;
  if (NO_CONTENT_PATH.test(url.pathname) && status !== 204)
    return `it answers with status ${status} in place of 204, as a captive portal does`;
  return undefined;
}

/** Such as example.com and www.example.com. */
const isSameSite = (a: string, b: string) => `.${a}`.endsWith(`.${b}`) || `.${b}`.endsWith(`.${a}`);

async function readStart(response: IncomingMessage): Promise<Buffer> {
  let body = Buffer.alloc(0);
  for await (const chunk of response as AsyncIterable<Buffer>) {
    body = Buffer.concat([body, chunk]);
    if (body.length >= MAX_BODY_BYTES) break;
  }
  return body;
}

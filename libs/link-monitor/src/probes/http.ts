import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import { cancellableLookup } from './dns.js';

const MAX_BODY_BYTES = 65_536;

/**
 * A HEAD on a new connection. Any answer below 500 shows that the server was reached. With `expectBody` it is
 * a GET, whose body must contain that text, which a captive portal's does not. Resolves with the Date header.
 */
export async function probeHttp(
  url: URL,
  expectBody: string | undefined,
  signal: AbortSignal,
): Promise<string | undefined> {
  const options = {
    method: expectBody === undefined ? 'HEAD' : 'GET',
    agent: false,
    signal,
    lookup: cancellableLookup(signal),
    headers: { 'cache-control': 'no-cache' },
  };
  const request = (url.protocol === 'https:' ? https : http)
    .request(url, options)
    .on('error', () => undefined)
    .end();
  try {
    const [response] = (await once(request, 'response')) as [http.IncomingMessage];
    const status = response.statusCode ?? 0;
    if (status >= (expectBody === undefined ? 500 : 300)) throw new Error(`it answers with status ${status}`);
    if (expectBody !== undefined && !(await readStart(response)).includes(expectBody)) {
      throw new Error('its body is not the expected one, as behind a captive portal');
    }
    return response.headers.date;
  } finally {
    request.destroy();
  }
}

async function readStart(response: http.IncomingMessage): Promise<Buffer> {
  let body = Buffer.alloc(0);
  for await (const chunk of response as AsyncIterable<Buffer>) {
    body = Buffer.concat([body, chunk]);
    if (body.length >= MAX_BODY_BYTES) break;
  }
  return body;
}

import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { hostname } from 'node:os';
import type { CompanionConfig } from '@flight-companion/contracts';
import { isLoopback } from '../config/listen-address.js';

const digest = (text: string) => createHash('sha256').update(text).digest();

/** Returns the check of a request, which gives the status and the text of a refusal. */
export function accessCheck({ token, allowed_hosts }: CompanionConfig['http'], listenHost: string) {
  const names = new Set(
    [...allowed_hosts, listenHost, hostname(), `${hostname()}.local`].map((name) => name.toLowerCase()),
  );
  return (
    { headers, socket }: IncomingMessage,
    query: URLSearchParams,
  ): [status: number, body: string] | undefined => {
    // A page from elsewhere can point its own name at this address, and would then be allowed to read the answer.
    const [, inBrackets, plain] =
      /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/.exec(headers.host?.toLowerCase() ?? '') ?? [];
    const host = inBrackets ?? plain ?? '';
    if (!isLoopback(host) && !names.has(host) && host !== socket.localAddress?.replace('::ffff:', ''))
      return [403, 'This host name is not allowed. Add it to allowed_hosts, under [http].\n'];
    const given = /^Bearer (.+)$/i.exec(headers.authorization ?? '')?.[1] ?? query.get('token');
    if (token === undefined || (given !== null && timingSafeEqual(digest(given), digest(token))))
      return undefined;
    return [
      401,
      'The token is missing or wrong. Add ?token=TOKEN to the address, or send it as a Bearer token.\n',
    ];
  };
}

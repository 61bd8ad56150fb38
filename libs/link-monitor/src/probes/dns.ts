import type { LookupAddress } from 'node:dns';
import { Resolver } from 'node:dns/promises';
import { readFileSync } from 'node:fs';
import { isIP, type LookupFunction } from 'node:net';
import { errorCode } from '@flight-companion/contracts';

/** The probe's own timeout ends a query. This only spaces out the repeats of a lost packet. */
const RESEND_MS = 700;

function resolverFor(signal: AbortSignal): Resolver {
  const resolver = new Resolver({ timeout: RESEND_MS, tries: 10 });
  signal.addEventListener('abort', () => resolver.cancel());
  return resolver;
}

/** Sends a real A query to the server. "No such name" is an answer; SERVFAIL, as from a router with no upstream, is not. */
export async function probeDns(server: string, name: string, signal: AbortSignal): Promise<void> {
  const resolver = resolverFor(signal);
  resolver.setServers([server]);
  await resolver.resolve4(name).catch((error: unknown) => {
    if (!['ENOTFOUND', 'ENODATA'].includes(errorCode(error) ?? '')) throw error;
  });
}

function inHostsFile(hostname: string): string[] {
  try {
    const entries = readFileSync('/etc/hosts', 'utf8')
      .split('\n')
      .map((line) => line.replace(/#.*/, '').trim().toLowerCase().split(/\s+/));
    return entries.flatMap(([address = '', ...names]) =>
      names.includes(hostname) && isIP(address) ? [address] : [],
    );
  } catch {
    return [];
  }
}

/**
 * Looks a host up in a way that can be cancelled. With the link down, getaddrinfo holds one of Node's
 * four pool threads for many seconds, and a few probes would stall every file operation of the process.
 */
export function cancellableLookup(signal: AbortSignal): LookupFunction {
  const resolve = async (hostname: string): Promise<LookupAddress[]> => {
    let addresses = inHostsFile(hostname);
    if (addresses.length === 0 && hostname === 'localhost') addresses = ['127.0.0.1', '::1'];
    if (addresses.length === 0) {
      const resolver = resolverFor(signal);
      const answers = await Promise.allSettled([resolver.resolve4(hostname), resolver.resolve6(hostname)]);
      addresses = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
    }
    return addresses.map((address) => ({ address, family: isIP(address) }));
  };
  return (hostname, options, callback) =>
    void resolve(hostname).then((all) => {
      const [first] = all;
      if (!first) callback(new Error(`${hostname} does not resolve`), []);
      else if (options.all) callback(null, all);
      else callback(null, first.address, first.family);
    });
}

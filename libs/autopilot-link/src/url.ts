import { isIPv6 } from 'node:net';
import { CompanionError } from '@flight-companion/contracts';
import type { Endpoint, NetworkEndpoint } from './transport/transport.js';

/** The rates that `stty` can set. */
const BAUD_RATES = [
  1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 500_000, 576_000, 921_600,
  1_000_000, 1_152_000, 1_500_000, 2_000_000, 2_500_000, 3_000_000, 3_500_000, 4_000_000,
];
const DEFAULT_BAUD = { mavsdk: 57_600, pymavlink: 115_200 };
const EVERY_ADDRESS = ['', '0.0.0.0', '::'];
const NETWORK_TYPES = ['udpin', 'udpout', 'udpbcast', 'tcpin', 'tcpout'] as const;
const FORMS =
  'Write it as serial:///dev/ttyTHS1:921600, udpin://127.0.0.1:14540, udpout://127.0.0.1:14550 or tcpout://127.0.0.1:5760.';

const refusal = (url: string, reason: string) =>
  new CompanionError('invalid_config', `The MAVLink url ${JSON.stringify(url)} ${reason}`);

/** Takes MAVSDK's spellings and pymavlink's. Throws `invalid_config`. */
export function parseUrl(url: string): Endpoint {
  const text = url.trim();
  if (text === 'simulated') return { type: 'simulated' };
  if (text.startsWith('/')) return serialEndpoint(url, text, DEFAULT_BAUD.pymavlink, false);
  const [, name = '', slashes, rest = text] = /^([a-z_]+):(?!\d+$)(\/\/)?(.*)$/is.exec(text) ?? [];
  const scheme = name.toLowerCase();
  if (scheme === 'serial' || scheme === 'serial_flowcontrol')
    return serialEndpoint(url, rest, DEFAULT_BAUD.mavsdk, scheme !== 'serial');

  const [, bracketed, plain, port] = /^(?:\[([\w:.%]+)\]|([\w.-]*)):(\d+)\/?$/.exec(rest) ?? [];
  const host = bracketed ?? plain ?? '';
  const isEveryAddress = EVERY_ADDRESS.includes(host);
  // MAVSDK's udp://HOST sends to that host, and pymavlink's udp:HOST listens on it.
  const short = { '': 'udpin', udp: slashes && !isEveryAddress ? 'udpout' : 'udpin', tcp: 'tcpout' };
  const type = NETWORK_TYPES.find((each) => each === (new Map(Object.entries(short)).get(scheme) ?? scheme));
  if (!type) throw refusal(url, `has the unknown scheme ${scheme}. ${FORMS}`);
  if (port === undefined || (bracketed !== undefined && !isIPv6(host)))
    throw refusal(url, `needs a host and a port. ${FORMS}`);
  if (Number(port) < 1 || Number(port) > 65_535) throw refusal(url, 'needs a port from 1 to 65535.');
  if (isEveryAddress && type.endsWith('out'))
    throw refusal(url, `has no address to send to. Name the peer, or listen with ${type.slice(0, 3)}in://.`);
  return { type, host: host || '0.0.0.0', port: Number(port) } satisfies NetworkEndpoint;
}

function serialEndpoint(url: string, text: string, defaultBaud: number, hasFlowControl: boolean): Endpoint {
  // Names in /dev/serial/by-path have colons of their own.
  const [, path = text, baud = defaultBaud] = /^(.*)[:,] ?(\d+)$/s.exec(text) ?? [];
  if (!/^\/[^\0]+$/.test(path))
    throw refusal(url, 'needs the whole path of the port, with three slashes: serial:///dev/ttyTHS1:921600.');
  if (!BAUD_RATES.includes(Number(baud)) || /[:,][a-z]*$/i.test(path))
    throw refusal(url, `has a baud rate that Linux cannot set. Use one of ${BAUD_RATES.join(', ')}.`);
  return { type: 'serial', path, baud: Number(baud), hasFlowControl };
}

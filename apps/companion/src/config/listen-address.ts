import { CompanionError } from '@flight-companion/contracts';

export interface ListenAddress {
  /** Without brackets. */
  readonly host: string;
  readonly port: number;
  readonly isLoopback: boolean;
}

export const isLoopback = (host: string): boolean => /^(localhost|::1|127(\.\d{1,3}){3})$/i.test(host);

/** Undefined for `off`. The config's schema has checked the form. */
export function parseListen(listen: string): ListenAddress | undefined {
  if (listen === 'off') return undefined;
  const colon = listen.lastIndexOf(':');
  const host = listen.slice(0, colon).replace(/^\[|\]$/g, '');
  const port = Number(listen.slice(colon + 1));
  if (port > 65_535)
    throw new CompanionError('invalid_config', `The port in ${listen} is too high. Give one up to 65535.`);
  return { host, port, isLoopback: isLoopback(host) };
}

/** Where a program on this board reaches a server that listens on `host`. */
export function localUrl(host: string, port: number): string {
  const reachable = host === '0.0.0.0' ? '127.0.0.1' : host === '::' ? '::1' : host;
  return `http://${reachable.includes(':') ? `[${reachable}]` : reachable}:${port}`;
}

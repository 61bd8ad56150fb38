import { CompanionError, withoutSecrets, type FleetConfig } from '@flight-companion/contracts';

export function parseUrl(text: string): URL {
  const withScheme = text.includes('://') ? text : `nats://${text}`;
  const url = URL.canParse(withScheme) ? new URL(withScheme) : undefined;
  // With a bare / # or ? in a password, its first half would pass for the host, and be printed.
  if (
    url &&
    ['nats:', 'tls:'].includes(url.protocol) &&
    url.hostname !== '' &&
    /^\/?$/.test(url.pathname + url.search + url.hash) &&
    !/[#?]/.test(text)
  )
    return url;
  throw new CompanionError(
    'invalid_config',
    "One of the fleet's urls is not valid. Write nats://HOST:PORT or tls://HOST:PORT, and percent-encode any password in it.",
  );
}

/**
 * Returns a copy of the config that is safe to show: its password and token read `(hidden)`, and its URLs
 * have no credentials.
 *
 * @throws `invalid_config` if a URL is not valid.
 */
export function redactFleetConfig(config: FleetConfig): FleetConfig {
  const urls = config.urls.map(parseUrl).map(({ protocol, host }) => `${protocol}//${host}`);
  return withoutSecrets({ ...config, urls });
}

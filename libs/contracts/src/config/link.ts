import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';
import { Path, Seconds } from './fields.js';

/**
 * What the link monitor probes, and how long it waits before it calls the network online or offline. The
 * default `targets` are public servers.
 */
export const LinkConfig = Exact({
  targets: Type.Array(
    Type.Union(
      [
        Type.String({ minLength: 1 }),
        Exact({ url: Type.String({ minLength: 1 }), expect_body: Type.String({ minLength: 1 }) }),
      ],
      {
        expected: 'an address, a host name, a URL, or { url, expect_body }',
      },
    ),
    {
      maxItems: 32,
      default: ['1.1.1.1', '8.8.8.8', 'cloudflare.com', 'quad9.net'],
      description:
        'An IP address gets a DNS query, and a host name or URL a HEAD. The defaults are public servers',
    },
  ),
  probe_modules: Type.Array(Path('An ES module that exports `probe(signal)`'), {
    maxItems: 32,
    default: [],
    description: 'ES modules that export `probe(signal)`',
  }),
  dns_query_name: Type.String({
    pattern: '^[A-Za-z0-9.-]{1,253}$',
    expected: 'a host name',
    default: 'example.com',
    description: 'What the DNS probes ask for',
  }),
  online_interval_s: Seconds('Between rounds while online, or while only one blocked target fails', 3600, 10),
  offline_interval_s: Seconds('Between rounds otherwise', 3600, 2),
  probe_timeout_s: Seconds('How long a probe waits for each answer. Doubled for a slow target', 600, 2),
  offline_after_s: Seconds('How long two targets, or the only one, must fail', 3600, 30),
  online_after_s: Seconds('How long all must pass for online, or all but one to leave offline', 3600, 10),
  flap_window_s: Seconds('More than three transitions in this time hold the worse mode', 3600, 60),
  clock_check_after_s: Seconds('How long online before the clock is compared', 3600, 30),
}) satisfies TObject;
export type LinkConfig = Static<typeof LinkConfig>;

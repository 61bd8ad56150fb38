import { Type, type Static } from '@sinclair/typebox';
import { Count, Exact, IsoTime, Nullable } from './fields.js';

/**
 * How well the network works. It is `degraded` when a probe fails, and `offline` once two probes, or the only
 * one, have kept failing. It is `unknown` until the first round of probes is over.
 */
export const LinkMode = Type.Union([
  Type.Literal('unknown'),
  Type.Literal('online'),
  Type.Literal('degraded'),
  Type.Literal('offline'),
]);
export type LinkMode = Static<typeof LinkMode>;

/** The network link's mode, when that began, and whether each probe passed in the latest round. */
export const LinkState = Exact({
  mode: LinkMode,
  since: Nullable(IsoTime),
  last_probe: Nullable(IsoTime),
  probe_results: Type.Record(Type.String(), Type.Boolean()),
  transitions: Count(),
  peer_prune_after_s: Count('For a discovery module: how long a peer may be unheard'),
  clock_offset_s: Nullable(Type.Number(), {
    description: "A server's clock minus this one, once they have been compared",
  }),
});
export type LinkState = Readonly<Static<typeof LinkState>>;

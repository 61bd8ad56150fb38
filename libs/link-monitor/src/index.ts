/**
 * Tells your program whether the network is online, degraded or offline, by probing DNS and HTTP servers.
 * Features that need the network can register to be told when to stop and when to go on. Name your own
 * `targets`, because the default ones are public servers.
 *
 * @example
 * ```ts
 * import { LinkMonitor } from '@flight-companion/link-monitor';
 *
 * const link = new LinkMonitor({ config: { targets: ['http://127.0.0.1:9'] } });
 * link.register({ name: 'map_tiles', requires_internet: true, onWithdrawn: () => console.log('no tiles') });
 * link.start();
 *
 * for await (const { mode } of link.subscribe()) {
 *   console.log(mode); // unknown, then degraded, since nothing listens there
 *   if (mode !== 'unknown') link.stop();
 * }
 * ```
 *
 * @packageDocumentation
 */

export { LinkBus } from './bus.js';
export { LinkMonitor } from './monitor.js';
export type { LinkMonitorOptions } from './monitor.js';
export type { ProbeFunction } from './probes/probe.js';
export { longestRoundS } from './probes/timed-probe.js';

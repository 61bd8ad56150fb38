import { builtinKinds, errorMessage, type LinkState, type LinkView } from '@flight-companion/contracts';
import { LinkBus, longestRoundS } from '@flight-companion/link-monitor';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { afterAwake, ThreadHost } from '@flight-companion/runtime';
import type { Part, PartContext } from '../context.js';
import type { LinkData } from './link-thread.js';

const SILENCE_SLACK_S = 5;

/** Without a `[link]` section nothing is probed, and the mode stays unknown. */
export function startLink({ config: { link: config }, logger, fdr }: PartContext): Part & { view: LinkView } {
  const bus = new LinkBus(config && { onFailureReport: () => thread.send('failure') });
  const status = () => ({ link: { ...bus.current(), is_monitored: config !== undefined } });
  if (!config) return { view: bus, status, stop: () => undefined };

  const record = (to: LinkState['mode']) =>
    fdr.publish(builtinKinds.LinkTransition, { from: bus.current().mode, to, failing: [] });
  let isSilent = false;

  // A probe that blocks or ends the thread must not leave "online" standing.
  const roundS = Math.max(config.online_interval_s, config.offline_interval_s) + longestRoundS(config);
  const watchSilence = () =>
    afterAwake((roundS + SILENCE_SLACK_S) * 1000, () => {
      logger.error(
        'link.monitor_silent',
        'The link monitor has stopped reporting, so the mode is unknown. Check your probe modules.',
      );
      isSilent = true;
      record('unknown');
      bus.publish({ ...bus.current(), mode: 'unknown', since: new Date().toISOString() });
    });
  let cancelWatch = watchSilence();
  const thread: ThreadHost<'failure' | 'stop', LinkState> = new ThreadHost({
    name: 'link',
    entry: new URL(import.meta.resolve('#package/dist/parts/link/link-thread.js')),
    data: { config, runtimeDir: fdr.runtimeDir } satisfies Omit<LinkData, 'logger'>,
    heapLimits: { maxYoungGenerationSizeMb: 4 },
    inheritsFlags: true,
    log: bridgeLogger(logger),
    output: new TextLog(logger, 'link.probe_output'),
    onMessage(state) {
      cancelWatch();
      cancelWatch = watchSilence();
      if (isSilent) record(state.mode);
      isSilent = false;
      bus.publish(state);
    },
    onError: (error) => logger.error('link.monitor_failed', errorMessage(error), { error }),
  });
  const stop = () => {
    cancelWatch();
    thread.send('stop');
    return thread.exited.finally(() => cancelWatch());
  };
  return { view: bus, status, stop };
}

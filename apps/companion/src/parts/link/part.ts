import { builtinKinds, type LinkView } from '@flight-companion/contracts';
import { LinkBus, longestRoundS } from '@flight-companion/link-monitor';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { superviseHelper, ThreadHost, type Fault, type Watch } from '@flight-companion/runtime';
import type { Part, PartContext } from '../context.js';
import type { LinkData, LinkEvent } from './link-thread.js';

/** Without a `[link]` section nothing is probed, and the mode stays unknown. */
export function startLink({
  config: { link: config },
  logger,
  fdr,
  recorder,
}: PartContext): Part & { view: LinkView } {
  const bus = new LinkBus(config && { onFailureReport: () => supervisor.current?.send('failure') });
  const status = () => ({ link: { ...bus.current(), is_monitored: config !== undefined } });
  if (!config) return { view: bus, status, stop: () => undefined };

  const roundMs =
    (Math.max(config.online_interval_s, config.offline_interval_s) + longestRoundS(config)) * 1000;
  const launch = (watch: Watch) => {
    const earlierTransitions = bus.current().transitions;
    return new ThreadHost<'failure' | 'stop', LinkEvent>({
      name: 'link',
      entry: new URL(import.meta.resolve('#package/dist/parts/link/link-thread.js')),
      data: { config, runtimeDir: recorder.runtimeDir } satisfies Omit<LinkData, 'logger'>,
      heapLimits: { maxYoungGenerationSizeMb: 4 },
      inheritsFlags: true,
      log: bridgeLogger(logger),
      output: new TextLog(logger, 'link.probe_output'),
      watch,
      onMessage(event) {
        if ('leak' in event) return watch.fail({ how: `a probe leaks: ${event.leak}` });
        watch.heard(roundMs + watch.silenceMs);
        if (watch.isCurrent()) bus.publish({ ...event, transitions: earlierTransitions + event.transitions });
      },
    });
  };
  // A probe that blocks or ends the thread must not leave "online" standing.
  const onFault = ({ message, missed, error }: Fault) => {
    const text = `The link monitor is restarted, and the mode is unknown meanwhile: ${message}. Check your probe modules.`;
    logger.error(missed ? 'link.monitor_silent' : 'link.monitor_failed', text, { error });
    const from = bus.current().mode;
    if (from === 'unknown') return;
    fdr.publish(builtinKinds.LinkTransition, { from, to: 'unknown', failing: [] });
    bus.publish({ ...bus.current(), mode: 'unknown', since: new Date().toISOString() });
  };
  const supervisor = superviseHelper('link', { launch, onFault });
  const stop = () => {
    const thread = supervisor.close();
    thread?.send('stop');
    return thread?.gone ?? supervisor.leftoversEnd(0);
  };
  return { view: bus, status, stop };
}

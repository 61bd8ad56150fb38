import { withTimeout } from '@flight-companion/runtime';
import type { Part, PartContext } from '../context.js';
import { startHosting } from '../hosting/part.js';
import { startProcessors } from '../processors/part.js';
import { ModuleHost } from './module-host.js';

/** A model that is slow to load, or a `start` that runs the module's main loop, must not hold up the flight. */
const START_WAIT_MS = 2000;

export function startModules(context: PartContext): Part | undefined {
  const hosting = context.use(startHosting);
  const processors = context.use(startProcessors);
  if (!hosting || !processors) return undefined;
  const hosts = context.config.modules.map((config) => new ModuleHost(config, hosting.host, context));
  // A processor that has not started has no metrics, so the status lists it with the modules.
  const listed = () => [...hosts, ...processors.hosts.filter(({ metrics }) => !metrics)];
  const starts = [processors.settled, ...hosts.map(({ started }) => started)];
  return {
    started: withTimeout(START_WAIT_MS, Promise.all(starts), () => undefined),
    status: () => ({
      modules: listed().map(({ status: { name, state } }) => ({
        name,
        state: state === 'given_up' ? 'failed' : state,
      })),
    }),
    hosted: () => hosts.map(({ status }) => status),
    stop: (graceMs) => Promise.all(hosts.map((host) => host.stop(graceMs))),
  };
}

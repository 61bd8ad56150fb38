import type { Part, PartContext } from '../context.js';
import { startLink } from '../link/part.js';
import { shareLink } from '../link/relay.js';
import { startProcessors } from '../processors.js';
import { startThermal } from '../thermal.js';
import { ModuleHost } from './module-host.js';

export function startModules({ config, logger, fdr, use }: PartContext): Part {
  const coordinators = [...use(startProcessors).coordinators];
  const shared = { runtimeDir: fdr.runtimeDir, thermal: use(startThermal).publisher.handle };
  const hosts = config.modules.map(({ name, path, options = {}, feeds }) => {
    const processors = new Map(
      coordinators.map(([processor, coordinator]) => [
        processor,
        new Map(
          coordinator &&
            feeds.map((feed) => [feed, coordinator.createFeed(`${name}/${feed}`, { isLazy: true })]),
        ),
      ]),
    );
    const link = shareLink(use(startLink).view);
    return new ModuleHost({ ...shared, name, path, options, feeds, link, processors }, logger, fdr);
  });
  // A processor that did not start has no metrics, so the status lists it here.
  const failed = coordinators.filter(([, each]) => !each).map(([name]) => ({ name, state: 'failed' }));
  return {
    started: Promise.all(hosts.map(({ settled }) => settled)),
    status: () => ({ modules: [...hosts.map(({ name, state }) => ({ name, state })), ...failed] }),
    stop: async (graceMs) => (await Promise.all(hosts.map((host) => host.stop(graceMs)))).every(Boolean),
  };
}

import { statSync } from 'node:fs';
import { CompanionError, type CompanionConfig } from '@flight-companion/contracts';
import { redactFleetConfig } from '@flight-companion/fleet-uplink/redact';
import { resolveWorkers } from '@flight-companion/worker-supervisor/internal';
import { parseListen } from './listen-address.js';

const OWN_PRODUCERS = [
  'companion',
  'saturation_monitor',
  'fdr_recorder',
  'c7_inference.thermal',
  'worker_supervisor',
  'companion.workers',
  'companion.vitals',
  'companion.autopilot',
  'link_monitor',
];

/** What a schema cannot say, checked on the ground before a flight starts. */
export async function checkHosted({
  processors,
  modules,
  workers,
  supervisor,
  link,
}: CompanionConfig): Promise<void> {
  requireDistinct(processors, 'processor', []);
  requireDistinct([...modules, ...workers], 'module and worker', OWN_PRODUCERS);
  resolveWorkers(workers, supervisor);
  const probes = link?.probe_modules.map((path) => ({ name: 'a link probe', path })) ?? [];
  for (const { name, path } of [...processors, ...modules, ...probes]) {
    if (statSync(path, { throwIfNoEntry: false })?.isFile()) continue;
    throw new CompanionError(
      'invalid_config',
      `The file of ${name} is missing: ${path}. A path is relative to the config file.`,
    );
  }
  for (const { name, max_batch_size, queue_capacity } of processors)
    (await import('@flight-companion/batch-coordinator')).resolveBatchConfig(
      { max_batch_size, queue_capacity },
      `The processor ${name}`,
    );
}

function requireDistinct(
  named: readonly { name: string }[],
  what: string,
  reserved: readonly string[],
): void {
  const taken = new Set(reserved);
  for (const { name } of named) {
    if (taken.has(name))
      throw new CompanionError(
        'invalid_config',
        `The name ${name} is already taken. Give each ${what} a name of its own.`,
      );
    taken.add(name);
  }
}

/** The link's targets and the URLs of the fleet and the autopilot are parsed, and nothing is contacted. */
export async function checkNetwork({ link, fleet, mavlink }: CompanionConfig): Promise<void> {
  if (mavlink) (await import('@flight-companion/autopilot-link/internal')).parseUrl(mavlink.url);
  if (link) new (await import('@flight-companion/link-monitor')).LinkMonitor({ config: link }).stop();
  if (fleet) redactFleetConfig(fleet);
}

/** What only a flight needs. A ground station's config may lack it. */
export function checkRunnable({ fleet, http }: CompanionConfig): void {
  if (fleet && fleet.vehicle_id === undefined)
    throw new CompanionError('invalid_config', 'A vehicle needs a vehicle_id. Give it one under [fleet].');
  if (parseListen(http.listen)?.isLoopback === false && http.token === undefined)
    throw new CompanionError(
      'invalid_config',
      `Listening on ${http.listen} needs a token. Set COMPANION_HTTP_TOKEN, or token under [http], to the output of "openssl rand -hex 16".`,
    );
}

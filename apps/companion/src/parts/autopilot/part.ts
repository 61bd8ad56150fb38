import { AutopilotLink } from '@flight-companion/autopilot-link';
import { parseUrl } from '@flight-companion/autopilot-link/internal';
import { errorMessage } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import type { Part, PartContext } from '../context.js';
import { healthOf } from './health.js';
import { SharedSnapshot } from './shared-snapshot.js';

/** Over two minutes of its records. */
const RING_BYTES = 512 * 1024;

export interface AutopilotPart extends Part {
  /** For the modules' threads. */
  readonly memory: SharedArrayBuffer;
}

export function startAutopilot({
  config,
  flags,
  logger,
  recorder,
  statusNow,
  end,
}: PartContext): AutopilotPart | undefined {
  if (!config.mavlink) return undefined;
  if (parseUrl(config.mavlink.url).type === 'simulated' && !flags.simulate) {
    // Only --simulate marks the flight as simulated.
    logger.warn(
      'autopilot.not_started',
      'The simulated autopilot flies only with --simulate. Give [mavlink] the url of yours.',
    );
    return undefined;
  }
  let fdr: FdrClient | undefined;
  try {
    // A ring of its own, so that a flood of texts cannot overwrite the companion's warnings.
    fdr = FdrClient.open({
      producerId: 'companion.autopilot',
      runtimeDir: recorder.runtimeDir,
      capacityBytes: RING_BYTES,
    });
  } catch (error) {
    logger.error('autopilot.not_recorded', `What the autopilot says is not recorded: ${errorMessage(error)}`);
  }
  const shared = new SharedSnapshot();
  const share = () => config.modules.length > 0 && shared.write(link.read());
  const link: AutopilotLink = new AutopilotLink({
    config: config.mavlink,
    fdr,
    logger: logger.child('autopilot_link'),
    health() {
      share();
      // Recording ends with the run. The pilot is warned of that only if the aircraft is armed.
      const isEndingArmed = end.isRequested && link.read().is_armed === true;
      return { ...healthOf(statusNow()), ...(isEndingArmed && { isRecording: false }) };
    },
    onUpdate: share,
  });
  link.start();
  return {
    memory: shared.memory,
    status: () => ({ autopilot: link.status() }),
    stop: () => link.stop().finally(() => fdr?.close()),
  };
}

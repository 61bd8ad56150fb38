import { AutopilotLink } from '@flight-companion/autopilot-link';
import { parseUrl } from '@flight-companion/autopilot-link/internal';
import type { AutopilotSnapshot } from '@flight-companion/contracts';
import { openOwnRing } from '../../rings/own-ring.js';
import type { Part, PartContext } from '../context.js';
import { healthOf } from './health.js';

/** Over two minutes of its records. */
const RING_BYTES = 512 * 1024;

export interface AutopilotPart extends Part {
  /** Sets who is given the state at each change, and once a second at least. */
  readonly follow: (listener: (snapshot: AutopilotSnapshot) => void) => void;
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
  // A ring of its own, so that a flood of texts cannot overwrite the companion's warnings.
  const fdr = openOwnRing({
    producerId: 'companion.autopilot',
    runtimeDir: recorder.runtimeDir,
    capacityBytes: RING_BYTES,
  });
  let listener: ((snapshot: AutopilotSnapshot) => void) | undefined;
  const share = () => listener?.(link.read());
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
    follow(given) {
      listener = given;
      share();
    },
    status: () => ({ autopilot: link.status() }),
    stop: () => link.stop().finally(() => fdr.close()),
  };
}

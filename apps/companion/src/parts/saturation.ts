import { builtinKinds, incidentOf } from '@flight-companion/contracts';
import { RingWatch } from '@flight-companion/fdr-client';
import { SaturationMonitor } from '@flight-companion/saturation-monitor';
import { keepsRunning } from '../config/on-trip.js';
import { openOwnRing } from '../rings/own-ring.js';
import type { Part, PartContext } from './context.js';
import { SATURATED } from './ending.js';

const SUMMARY = 'Recording stalled for longer than its deadline.';

export function startSaturation({ config, logger, recorder, end }: PartContext): Part {
  const { runtimeDir } = recorder;
  // A ring of its own, so that no flood of warnings can overwrite the record before the disk returns.
  const ring = openOwnRing({ producerId: 'saturation_monitor', runtimeDir, capacityBytes: 4096 });
  const source = new RingWatch(runtimeDir);
  const monitor = new SaturationMonitor({
    config: config.saturation,
    source,
    logger: logger.child('saturation_monitor'),
    onSaturated(trip) {
      ring.publish(builtinKinds.SaturationDeadline, trip);
      ring.publish(builtinKinds.IncidentRecord, incidentOf('stalled', 'companion', SUMMARY));
      recorder.mark(SATURATED.outcome, SATURATED.reason);
      end.mark(SATURATED);
      if (!keepsRunning(config)) end.request(SATURATED);
    },
  });
  monitor.start();
  return {
    status: () => ({ saturation: { ...monitor.status, trip_reason: monitor.trip?.reason ?? null } }),
    stop() {
      monitor.stop();
      source.close();
      ring.close();
    },
  };
}

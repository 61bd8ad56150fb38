// Flies a circle for five seconds, records each pose, and halves its rate while the board throttles.
import { setTimeout as sleep } from 'node:timers/promises';
import { defineRecordKind, Type } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { ThermalReader } from '@flight-companion/thermal-publisher';

const Pose = defineRecordKind(
  'nav.pose',
  Type.Object({ position_m: Type.Array(Type.Number()), heading_rad: Type.Number(), slowed: Type.Boolean() }),
  { expectedPeriodMs: 100 },
);
const fdr = FdrClient.open({ producerId: 'navigation_ts' });
const thermal = ThermalReader.open();

for (let elapsedMs = 0; elapsedMs < 5000;) {
  const capturedAtNs = process.hrtime.bigint();
  const slowed = thermal.read().thermal_throttle_active;
  const heading_rad = elapsedMs / 1000;
  const position_m = [Math.sin(heading_rad), -Math.cos(heading_rad)];
  fdr.publish(Pose, { position_m, heading_rad, slowed }, { capturedAtNs });
  const periodMs = slowed ? 100 : 50;
  await sleep(periodMs);
  elapsedMs += periodMs;
}
console.log(fdr.stats().isRecording ? 'Recorded.' : 'The poses wait for the next flight.');
fdr.close();

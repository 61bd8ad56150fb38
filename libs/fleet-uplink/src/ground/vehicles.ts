import { compileValidator, VehicleStatus } from '@flight-companion/contracts';
import { attempt } from '@flight-companion/runtime';
import pMap from 'p-map';
import { isVehicleId, STATUS_STREAM, statusSubject, vehicleOfStream } from '../server/names.js';
import type { Session } from '../server/session.js';

const UNHEARD_AFTER_S = 90;
/** A status is out of date once this many have failed to follow it, with some slack for a slow link. */
const MISSED_STATUSES = 3;
const SLACK_S = 5;
const STATUSES_AT_ONCE = 64;
const statusValidator = compileValidator(VehicleStatus);

/** A vehicle that the fleet's server knows, with the last status that it sent. */
export interface Vehicle {
  readonly vehicle_id: string;
  /**
   * When its last status came, by the server's clock, since a vehicle's may be wrong. Null if none has come.
   */
  readonly heard_at: string | null;
  /** Whether no status has come for 90 s. */
  readonly is_unheard: boolean;
  /** False once three statuses in a row have not come, or none for 90 s. `status` is then out of date. */
  readonly is_current: boolean;
  /** Null if it has sent none, or only one in a format that this release cannot read. */
  readonly status: VehicleStatus | null;
}

/** Those that have a bucket, and those that have only a status because the server refused them one. */
export async function vehicleIds(session: Session): Promise<{ withBucket: string[]; withStatus: string[] }> {
  const streams = await session.ask(async ({ manager }) => {
    const names: string[] = [];
    for await (const name of manager.streams.names()) names.push(name);
    return names;
  });
  const statuses = streams.includes(STATUS_STREAM)
    ? await session.ask(({ manager }) =>
        manager.streams.info(STATUS_STREAM, { subjects_filter: statusSubject('*') }),
      )
    : undefined;
  return {
    withBucket: streams.flatMap((stream) => vehicleOfStream(stream) ?? []).sort(),
    withStatus: Object.keys(statuses?.state.subjects ?? {})
      .map((subject) => subject.slice(statusSubject('').length))
      .filter(isVehicleId),
  };
}

export async function listVehicles(session: Session, nowMs: number): Promise<Vehicle[]> {
  const { withBucket, withStatus } = await vehicleIds(session);
  const ids = [...new Set([...withBucket, ...withStatus])].sort();
  const vehicles = await pMap(
    ids,
    async (vehicle_id): Promise<Vehicle> => {
      const last_by_subj = statusSubject(vehicle_id);
      const found = withStatus.includes(vehicle_id)
        ? await session.ask(({ manager }) => manager.streams.getMessage(STATUS_STREAM, { last_by_subj }))
        : null;
      // A key that was deleted leaves an empty message.
      const entry = found?.data.length ? found : undefined;
      const ageS = entry ? (nowMs - entry.time.getTime()) / 1000 : Infinity;
      const status = parseStatus(entry?.string());
      const freshS = Math.min(UNHEARD_AFTER_S, (status?.period_s ?? Infinity) * MISSED_STATUSES + SLACK_S);
      const heard_at = entry?.time.toISOString() ?? null;
      return { vehicle_id, heard_at, is_unheard: ageS >= UNHEARD_AFTER_S, is_current: ageS < freshS, status };
    },
    { concurrency: STATUSES_AT_ONCE },
  );
  return vehicles.filter(({ vehicle_id, heard_at }) => heard_at !== null || withBucket.includes(vehicle_id));
}

function parseStatus(text: string | undefined): VehicleStatus | null {
  const status = attempt((): unknown => JSON.parse(text ?? 'null'));
  return statusValidator.is(status) ? status : null;
}

import { CompanionError } from '@flight-companion/contracts';

/** How the fleet's data is laid out on the server. Each vehicle has a bucket of its own, so that permissions can keep them apart. */
const STATUS_BUCKET = 'fleet_status';
const BUCKET_PREFIX = 'flights_';
/** Ends the name of a segment's first copy, once recovery has made another. */
export const REPLACED_SUFFIX = '.replaced';
export const MANIFEST = 'manifest.json';
export const HASHES = 'manifest.sha256';
export const STATUS_STREAM = `KV_${STATUS_BUCKET}`;
export const statusSubject = (vehicleId: string): string => `$KV.${STATUS_BUCKET}.${vehicleId}`;

const VEHICLE = /^[A-Za-z0-9_-]{1,64}$/;
/** The whole name must match, and only its parts are used, so that a name from the server can never be a path. */
const OBJECT =
  /^v1\/(\d{1,12})-([0-9a-f-]{36})\/(manifest\.json|manifest\.sha256|segment-\d{6,9}\.mcap(?:\.damaged|\.replaced)?)$/;

export const isVehicleId = (text: string): boolean => VEHICLE.test(text);

export function bucketOf(vehicleId: string): string {
  if (isVehicleId(vehicleId)) return BUCKET_PREFIX + vehicleId;
  throw new CompanionError(
    'invalid_config',
    `A vehicle id is 1 to 64 letters, digits, "_" or "-"; found ${JSON.stringify(vehicleId)}.`,
  );
}

export function vehicleOfStream(stream: string): string | undefined {
  const id = stream.slice(`OBJ_${BUCKET_PREFIX}`.length);
  return stream.startsWith(`OBJ_${BUCKET_PREFIX}`) && isVehicleId(id) ? id : undefined;
}

export const objectName = (number: number, flightId: string, file: string): string =>
  `v1/${number}-${flightId}/${file}`;

export function parseObjectName(
  name: string,
): { number: number; flightId: string; file: string } | undefined {
  const [, number, flightId, file] = OBJECT.exec(name) ?? [];
  return flightId === undefined || file === undefined
    ? undefined
    : { number: Number(number), flightId, file };
}

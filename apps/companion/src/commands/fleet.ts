import { CompanionError, type CompanionConfig, type FleetConfig } from '@flight-companion/contracts';
import { openFlightStore, verifyFlight } from '@flight-companion/fdr-store';
import { FleetClient, FleetUplink, type Vehicle } from '@flight-companion/fleet-uplink';
import { createLogger } from '@flight-companion/logging';
import { findConfig } from '../config/find.js';
import { findFlightsDir, shareWithGroupOf } from '../config/flights-dir.js';
import type { ConfigFlags } from '../config/load.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { byteSize, duration, table } from '../terminal/format.js';
import { print, printJson } from '../terminal/print.js';
import { Progress, withProgress } from '../terminal/progress.js';

export interface FleetFlags extends ConfigFlags {
  json?: boolean;
}

function fleetOf({ fleet }: CompanionConfig): FleetConfig {
  if (fleet) return fleet;
  throw new CompanionError(
    'invalid_config',
    'No server is named. Pass --url, or a config with a [fleet] section.',
  );
}

async function withClient<T>(flags: FleetFlags, work: (client: FleetClient) => Promise<T>): Promise<T> {
  const client = await FleetClient.connect(fleetOf(findConfig(flags)));
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}

export async function status(flags: FleetFlags): Promise<ExitCode> {
  const vehicles = await withClient(flags, (client) => client.vehicles());
  if (flags.json) await printJson(vehicles);
  else if (vehicles.length === 0) await print('No vehicle has connected to this server.');
  else
    await print(
      ...table([
        ['VEHICLE', 'HEARD', 'FLIGHT', 'RECORDING', 'THERMAL', 'LINK', 'TO UPLOAD'],
        ...vehicles.map(rowOf),
      ]),
    );
  return Exit.done;
}

function rowOf({ vehicle_id, heard_at, is_unheard, status: last }: Vehicle): string[] {
  const ago =
    heard_at === null ? 'never' : `${duration(Math.max(0, Date.now() - Date.parse(heard_at)) / 1000)} ago`;
  const heard = is_unheard ? `UNHEARD, ${ago}` : ago;
  if (!last) return [vehicle_id, heard];
  const { thermal_throttle_active, is_throttle_known } = last.thermal;
  const thermal = thermal_throttle_active ? 'THROTTLED' : is_throttle_known ? 'ok' : 'unknown';
  return [
    vehicle_id,
    heard,
    String(last.flight_number),
    last.is_recording ? 'yes' : 'NO',
    thermal,
    last.link_mode,
    String(last.pending_flights),
  ];
}

export async function flights(vehicle: string | undefined, flags: FleetFlags): Promise<ExitCode> {
  const found = await withClient(flags, (client) => client.flights(vehicle));
  const rows = found.map((each) => [
    each.vehicle_id,
    String(each.flight_number),
    each.is_sealed ? 'sealed' : 'partial',
    byteSize(each.bytes),
    each.flight_id,
  ]);
  if (flags.json) await printJson(found);
  else
    await print(
      ...(rows.length === 0
        ? ['The server has no flights.']
        : table([['VEHICLE', 'FLIGHT', 'STATE', 'SIZE', 'ID'], ...rows])),
    );
  return Exit.done;
}

export async function pull(
  vehicle: string,
  which: string,
  flags: FleetFlags & { out: string },
): Promise<ExitCode> {
  const progress = new Progress('Fetching');
  const flight = await withClient(flags, (client) =>
    client.pull(vehicle, which, flags.out, progress.update),
  ).finally(() => progress.clear());
  const verification = flight.is_sealed
    ? withProgress('Verifying', (onProgress) => verifyFlight(flight.dir, { onProgress }))
    : null;
  const problems =
    verification?.problems.map(({ problem, file, detail }) => `  ${problem}: ${file}. ${detail}`) ?? [];
  const verdict = verification
    ? verification.ok
      ? `is intact: ${verification.messages} messages.`
      : 'FAILS verification.'
    : 'has only the finished segments, because its seal is not uploaded yet.';
  await (flags.json
    ? printJson({ ...flight, verification })
    : print(`${flight.dir} ${verdict}`, ...problems));
  return verification?.ok === false ? Exit.failed : Exit.done;
}

export async function push(flags: FleetFlags): Promise<ExitCode> {
  const logger = createLogger({
    component: 'fleet_uplink',
    format: 'text',
    output: { write: (line) => (process.stderr.write(line), true) },
  });
  const config = findConfig(flags);
  const [fleet, dir] = [fleetOf(config), findFlightsDir(flags, config)];
  shareWithGroupOf(dir);
  const uplink = new FleetUplink({ config: fleet, store: openFlightStore(dir), logger });
  const pending_flights = await uplink.uploadOnce();
  await (flags.json
    ? printJson({ pending_flights })
    : print(
        pending_flights === 0
          ? 'Every sealed flight is uploaded.'
          : `${pending_flights} flights could not be uploaded whole.`,
      ));
  return pending_flights === 0 ? Exit.done : Exit.failed;
}

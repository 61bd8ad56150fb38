import { basename } from 'node:path';
import { CompanionError, type CompanionConfig, type FleetConfig } from '@flight-companion/contracts';
import { findFlight, openFlightStore, verifyFlight } from '@flight-companion/fdr-store';
import { flightNumberOf, isHeld, manifestOf, realDisk } from '@flight-companion/fdr-store/internal';
import { FleetClient, FleetUplink, type FleetUplinkOptions } from '@flight-companion/fleet-uplink';
import { createLogger } from '@flight-companion/logging';
import { attempt } from '@flight-companion/runtime';
import { unavailableState } from '@flight-companion/thermal-publisher/internal';
import { findConfig } from '../config/find.js';
import { findFlightsDir, shareWithGroupOf } from '../config/flights-dir.js';
import type { ConfigFlags } from '../config/load.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { flightLines, vehicleLines } from '../terminal/fleet-tables.js';
import { print, printJson, stderrOutput, warn } from '../terminal/print.js';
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
  await (flags.json ? printJson(vehicles) : print(...vehicleLines(vehicles)));
  return Exit.done;
}

export async function flights(vehicle: string | undefined, flags: FleetFlags): Promise<ExitCode> {
  const found = await withClient(flags, (client) => client.flights(vehicle));
  await (flags.json ? printJson(found) : print(...flightLines(found)));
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
    : 'is not whole: the vehicle has not uploaded all of it yet.';
  await (flags.json
    ? printJson({ ...flight, verification })
    : print(`${flight.dir} ${verdict}`, ...problems));
  return verification?.ok === false ? Exit.failed : Exit.done;
}

/** Undefined if there is none, or it is being recorded. */
function lastIdleFlight(flightsDir: string): string | undefined {
  return attempt(() => {
    const last = findFlight('latest', flightsDir);
    return isHeld(last) ? undefined : last;
  });
}

/** Undefined while a companion runs, since that sends its own. */
function statusWithoutRun(flightsDir: string): ReturnType<NonNullable<FleetUplinkOptions['status']>> {
  const last = lastIdleFlight(flightsDir);
  if (last === undefined) return undefined;
  return {
    flight_number: flightNumberOf(basename(last)) ?? attempt(() => manifestOf(last)?.flight_number) ?? 0,
    is_recording: false,
    disk_free_bytes: attempt(() => realDisk.space(flightsDir).freeBytes) ?? null,
    link_mode: 'unknown',
    thermal: unavailableState(0),
  };
}

export async function push(flags: FleetFlags): Promise<ExitCode> {
  const logger = createLogger({ component: 'fleet_uplink', format: 'text', output: stderrOutput });
  const config = findConfig(flags);
  const fleet = fleetOf(config);
  const dir = findFlightsDir(flags, config);
  shareWithGroupOf(dir);
  const uplink = new FleetUplink({
    config: fleet,
    store: openFlightStore(dir),
    logger,
    status: () => statusWithoutRun(dir),
  });
  const pending_flights = await uplink.uploadOnce();
  const last = lastIdleFlight(dir);
  if (last !== undefined && manifestOf(last)?.outcome === null)
    warn(
      `${basename(last)} was interrupted, and its end is not uploaded. Run "companion flights recover", and push again.`,
    );
  await (flags.json
    ? printJson({ pending_flights })
    : print(
        pending_flights === 0
          ? 'Every sealed flight is uploaded.'
          : `${pending_flights} flights could not be uploaded whole.`,
      ));
  return pending_flights === 0 ? Exit.done : Exit.failed;
}

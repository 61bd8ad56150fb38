import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { defineRecordKind } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { listFlights, openFlightStore, verifyFlight } from '@flight-companion/fdr-store';
import { RecorderProcess } from '@flight-companion/fdr-store/recorder';
import { FleetClient, FleetUplink } from '@flight-companion/fleet-uplink';
import { Type } from '@sinclair/typebox';
import { startFleetServer } from '../endurance/servers.js';
import type { Bench, Figure } from '../figure.js';
import { inWorkspace, quietLogger, type Workspace } from '../workspace.js';
import { startLongLink, type LinkShape } from './long-link.js';

const LINK: LinkShape = { roundTripMs: 600, bytesPerS: 250_000, dropEveryMs: 10_000 };
/** About a minute of that link. */
const FLIGHT_BYTES = 12e6;
const SEGMENT_BYTES = 2 ** 21;
const RECORD_BYTES = 1000;
const Noise = defineRecordKind('bench.noise', Type.Object({ text: Type.String() }));

/** Of data that no compression shrinks. Returns the flight's size. */
async function recordFlight({ flightsDir, runtimeDir }: Workspace, bytes: number): Promise<number> {
  const config = { flights_dir: flightsDir, runtime_dir: runtimeDir, segment_max_bytes: SEGMENT_BYTES };
  const recorder = await RecorderProcess.start({ config, logger: quietLogger });
  const fdr = FdrClient.open({ producerId: 'bench', runtimeDir, overflow: 'block' });
  for (let done = 0; done < bytes; done += RECORD_BYTES)
    await fdr.publishAsync(Noise, { text: randomBytes(RECORD_BYTES).toString('base64') });
  fdr.close();
  await recorder.stop('completed', 'bench', 60_000);
  return listFlights(flightsDir)[0]?.bytes ?? NaN;
}

async function measure(
  name: 'upload' | 'download',
  serverUrl: string,
  flightBytes: number,
  transfer: (urls: string[]) => Promise<void>,
): Promise<Figure[]> {
  const link = await startLongLink(Number(new URL(serverUrl).port), LINK);
  const startMs = performance.now();
  await transfer([link.url]).finally(link.close);
  const seconds = (performance.now() - startMs) / 1000;
  const shareOf = (usableS: number) => (100 * flightBytes) / (LINK.bytesPerS * usableS);
  const method = `${(flightBytes / 1e6).toFixed(1)} MB in ${seconds.toFixed(1)} s, at ${LINK.bytesPerS / 1000} kB/s with a ${LINK.roundTripMs} ms round trip and a drop every ${LINK.dropEveryMs / 1000} s`;
  return [
    {
      name: `${name}, new bytes over the usable bandwidth`,
      value: shareOf(seconds - link.handshakeMs() / 1000),
      unit: '%',
      target: { at_least: 70 },
      method: `${method}; all but TCP's handshakes counts as usable, and with them it is ${shareOf(seconds).toFixed(0)}%`,
    },
    {
      name: `${name}, bytes sent over the flight's size`,
      value: link.sentBytes[name === 'upload' ? 'up' : 'down'] / flightBytes,
      unit: 'x',
      target: { at_most: 1.2 },
      method: 'all that was handed to the link, also what a drop then lost',
    },
  ];
}

export const uplinkBench: Bench = {
  name: 'uplink',
  isSlow: true,
  run: (scale) =>
    inWorkspace(async (workspace) => {
      const { flightsDir } = workspace;
      const server = await startFleetServer(join(flightsDir, 'server'));
      if (!server) return [];
      const upload = async (urls: string[]) => {
        const options = {
          config: { urls, vehicle_id: 'bench' },
          store: openFlightStore(flightsDir),
          logger: quietLogger,
        };
        if ((await new FleetUplink(options).uploadOnce()) > 0) throw new Error('the flight was not uploaded');
      };
      const download = async (urls: string[]) => {
        const client = await FleetClient.connect({ urls });
        const { dir } = await client
          .pull('bench', 'latest', join(flightsDir, 'pulled'))
          .finally(() => client.close());
        if (!verifyFlight(dir).ok) throw new Error('the flight that was pulled fails verification');
      };
      try {
        const bytes = await recordFlight(workspace, FLIGHT_BYTES * scale);
        return [
          ...(await measure('upload', server.url, bytes, upload)),
          ...(await measure('download', server.url, bytes, download)),
        ];
      } finally {
        server.close();
      }
    }),
};

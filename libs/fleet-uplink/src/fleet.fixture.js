import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { memoryLogger, tempDir } from '@flight-companion/test-support';
import { jetstreamManager } from '@nats-io/jetstream';
import { Objm } from '@nats-io/obj';
import { connect } from '@nats-io/transport-node';
import { expect, onTestFinished } from 'vitest';
import { FleetClient, FleetUplink } from './index.js';

export const NATS = ['nats-server'];
export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
export const STATUS = {
  flight_number: 1,
  is_recording: true,
  disk_free_bytes: null,
  link_mode: 'online',
  thermal: {
    cpu_temp_c: 50,
    gpu_temp_c: null,
    measured_clock_mhz: null,
    thermal_throttle_active: false,
    is_throttle_known: false,
    is_telemetry_available: true,
    measured_at_ns: 1,
  },
};

/** One flight in memory, behind the flight-store port. */
export function flightStore(segments, bytes, { isSealed = true, manifest = {}, ...fields } = {}) {
  const content = new Map(
    Array.from({ length: segments }, (_, index) => [`segment-00000${index}.mcap`, randomBytes(bytes)]),
  );
  const store = {
    content,
    flightId: randomUUID(),
    hashes: null,
    reads: [],
    isMarked: false,
    seal() {
      content.set('manifest.json', Buffer.from(JSON.stringify(manifest)));
      content.set(
        'manifest.sha256',
        Buffer.from([...content].map(([name, data]) => `${sha256(data)}  ${name}\n`).join('')),
      );
      store.hashes = new Map([...content].map(([name, data]) => [name, sha256(data)]));
    },
    pending: async () =>
      store.isMarked
        ? []
        : [
            {
              flightId: store.flightId,
              number: 1,
              ...fields,
              hashes: store.hashes,
              files: [...content].map(([name, data]) => ({ name, bytes: data.length })),
            },
          ],
    async *read(_, name) {
      store.reads.push(name);
      for (let at = 0; at < content.get(name).length; at += 65_536)
        yield content.get(name).subarray(at, at + 65_536);
    },
    markUploaded: async () => {
      store.isMarked = true;
    },
  };
  if (isSealed) store.seal();
  return store;
}

/** Several of those as one store, oldest first. */
export function folderOf(...stores) {
  const storeOf = (flight) => stores.find(({ flightId }) => flightId === flight.flightId);
  return {
    pending: async () => (await Promise.all(stores.map((store) => store.pending()))).flat(),
    read: (flight, name) => storeOf(flight).read(flight, name),
    markUploaded: (flight) => storeOf(flight).markUploaded(),
  };
}

/** A plain connection, to look at the server or meddle with it. */
export async function operator({ urls }, options) {
  const connection = await connect({ servers: urls, ...options });
  onTestFinished(() => connection.close());
  return { connection, streams: (await jetstreamManager(connection)).streams, stores: new Objm(connection) };
}

export function vehicle(store, config, options) {
  const logger = memoryLogger();
  const uplink = new FleetUplink({
    config: { vehicle_id: 'v1', ...config },
    store,
    logger,
    status: () => STATUS,
    ...options,
  });
  onTestFinished(() => uplink.stop());
  return Object.assign(uplink, { logger });
}

export async function ground(config) {
  const client = await FleetClient.connect(config);
  onTestFinished(() => client.close());
  return client;
}

export async function expectPulledWhole(client, store, vehicleId = 'v1', which = store.flightId) {
  const { dir } = await client.pull(vehicleId, which, tempDir());
  expect(
    Object.fromEntries(readdirSync(dir).map((name) => [name, sha256(readFileSync(join(dir, name)))])),
  ).toEqual(Object.fromEntries(store.hashes));
}

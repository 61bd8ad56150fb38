import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import {
  badLink,
  freePort,
  REPOSITORY,
  startNats,
  systemTest,
  tempDir,
  waitFor,
} from '@flight-companion/test-support';
import { Objm } from '@nats-io/obj';
import { connect } from '@nats-io/transport-node';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { expectPulledWhole, flightStore, ground, NATS, STATUS, vehicle } from './fleet.fixture.js';
import { FleetClient } from './index.js';
import { objectName, parseObjectName } from './server/names.js';

test('only a name that the uplink itself would make is understood', () => {
  const id = randomUUID();
  expect(parseObjectName(objectName(12, id, 'segment-000003.mcap'))).toEqual({
    number: 12,
    flightId: id,
    file: 'segment-000003.mcap',
  });
  const parts = fc.array(
    fc.constantFrom('..', '/', 'manifest.json', 'segment-000000.mcap', '\n', '\0', '.damaged'),
    { maxLength: 5 },
  );
  fc.assert(
    fc.property(parts, (pieces) =>
      /^[\w.-]+$/.test(
        parseObjectName(objectName(1, id, pieces.join('')))?.file.replace('..', '/') ?? 'refused',
      ),
    ),
    { numRuns: 1000 },
  );
});

systemTest(
  'finished segments go up in flight, and after the seal only the rest, and a deleted one is kept apart',
  NATS,
  async () => {
    const { urls } = await startNats();
    const store = flightStore(3, 200_000, { isSealed: false });
    vehicle(store, { urls }).start();
    const client = await ground({ urls });
    await waitFor(async () => (await client.flights())[0].files === 3);
    expect([await client.flights('v1'), store.isMarked]).toMatchObject([
      [{ is_sealed: false, bytes: 600_000 }],
      false,
    ]);
    const out = tempDir();
    await client.pull('v1', '1', out);
    store.content.delete('segment-000000.mcap');
    store.seal();
    await waitFor(() => store.isMarked);
    expect(store.reads).toHaveLength(5);
    await expectPulledWhole(client, store);
    const { dir } = await client.pull('v1', '1', out);
    expect(readdirSync(dir).sort()).toEqual([...store.hashes.keys()].sort());
    expect(readdirSync(`${dir}-deleted-segments`)).toEqual(['segment-000000.mcap']);
    expect(await client.vehicles()).toMatchObject([{ vehicle_id: 'v1', is_unheard: false, status: STATUS }]);
    expect((await client.vehicles(Date.now() + 90_000))[0].is_unheard).toBe(true);
  },
);

systemTest(
  'a cut link and a restart send next to nothing twice, leave no chunks behind, and keep the rate',
  NATS,
  async () => {
    const server = await startNats();
    const proxy = await badLink(server.port);
    const store = flightStore(6, 500_000);
    const config = { urls: [`127.0.0.1:${proxy.port}`], max_bytes_per_s: 1_000_000 };
    const reports = [];
    const first = vehicle(store, config, {
      link: { register: () => () => undefined, reportFailure: () => reports.push(1) },
    });
    const startMs = performance.now();
    first.start();
    // Both fall inside a file. At a file's end the next is open already, and both would be read again.
    await waitFor(() => proxy.bytesUp > 1_200_000);
    proxy.cut();
    await waitFor(() => reports.length > 0 && store.reads.length >= 5 && proxy.bytesUp > 2_100_000);
    await first.stop();
    expect(await vehicle(store, config).uploadOnce()).toBe(0);
    expect(performance.now() - startMs).toBeGreaterThan(3000);
    expect(store.reads.length).toBeLessThanOrEqual(store.content.size + 2);
    expect(proxy.bytesUp).toBeLessThan(3_250_000);
    await expectPulledWhole(await ground(server), store, 'v1', 'latest');
    const connection = await connect({ servers: server.urls });
    expect((await (await new Objm(connection).open('flights_v1')).status()).size).toBeLessThan(3_030_000);
    await connection.close();
  },
);

systemTest(
  'it rests while it is withdrawn, and a flight that fails its hashes never counts as uploaded',
  NATS,
  async () => {
    const server = await startNats();
    const proxy = await badLink(server.port);
    const store = flightStore(1, 1000);
    store.content.get('segment-000000.mcap')[0] ^= 1;
    let capability;
    const uplink = vehicle(
      store,
      { urls: [`127.0.0.1:${proxy.port}`] },
      {
        link: {
          register: (given) => {
            capability = given;
            given.onWithdrawn();
            return () => undefined;
          },
          reportFailure: () => undefined,
        },
      },
    );
    uplink.start();
    await (await ground(server)).vehicles();
    expect(proxy.bytesUp).toBe(0);
    expect(capability.requires_internet).toBe(true);
    capability.onRestored();
    await waitFor(() => uplink.logger.of('fleet.flight_damaged')[0] && store.reads.length === 3);
    await uplink.stop();
    expect(await uplink.uploadOnce()).toBe(1);
    expect(store.isMarked).toBe(false);
    expect(store.reads.filter((name) => name.startsWith('segment')).length).toBe(1);
  },
);

systemTest(
  'names from the server choose no path, and a file in the way is not overwritten',
  NATS,
  async () => {
    const server = await startNats();
    const store = flightStore(1, 1000);
    await vehicle(store, { urls: server.urls }).uploadOnce();
    const connection = await connect({ servers: server.urls });
    for (const file of ['../../escape', '/tmp/escape', '.bashrc'])
      await (
        await new Objm(connection).open('flights_v1')
      ).putBlob({ name: objectName(1, store.flightId, file) }, Buffer.of(1));
    await connection.close();
    const client = await ground(server);
    const out = tempDir();
    const { dir } = await client.pull('v1', '1', out);
    expect(readdirSync(out, { recursive: true })).toHaveLength(5);
    writeFileSync(join(dir, 'manifest.json'), 'mine');
    await expect(client.pull('v1', '1', out)).rejects.toThrow('already there, and differs');
    await expect(client.pull('../v1', '1', out)).rejects.toMatchObject({ code: 'invalid_config' });
  },
);

systemTest(
  'the documented permissions, over TLS, let a vehicle upload under its own id and no other',
  [...NATS, 'openssl'],
  async () => {
    const [key, cert] = ['key', 'cert'].map((name) => join(tempDir(), name));
    execFileSync(
      'openssl',
      [
        'req',
        '-x509',
        '-newkey',
        'rsa:2048',
        '-nodes',
        '-subj',
        '/CN=x',
        '-addext',
        'subjectAltName=IP:127.0.0.1,DNS:localhost',
        '-keyout',
        key,
        '-out',
        cert,
      ],
      { stdio: 'ignore' },
    );
    const permissions = /```nats\n(authorization[^]*?)```/.exec(
      readFileSync(join(REPOSITORY, 'docs/fleet.md'), 'utf8'),
    )[1];
    const { port } = await startNats(`${permissions}\ntls { cert_file: "${cert}", key_file: "${key}" }`, {
      GROUND_PASSWORD: 'g-secret',
      DRONE_7_PASSWORD: 'd-secret',
    });
    const config = { urls: [`tls://drone-7:d-secret@127.0.0.1:${port}`], tls_ca_file: cert };
    const store = flightStore(1, 100_000);
    vehicle(store, { ...config, vehicle_id: 'drone-7' }).start();
    const client = await ground({
      urls: [`127.0.0.1:${port}`],
      user: 'ground',
      password: 'g-secret',
      tls_ca_file: cert,
    });
    await waitFor(async () => store.isMarked && (await client.vehicles())[0].status);
    await expectPulledWhole(client, store, 'drone-7');
    store.isMarked = false;
    expect(await vehicle(store, { ...config, vehicle_id: 'drone-7' }).uploadOnce()).toBe(0);
    await expect(vehicle(store, { ...config, vehicle_id: 'drone-8' }).uploadOnce()).rejects.toThrow();
    const refusal = await vehicle(store, { ...config, password: 'wrong-secret' })
      .uploadOnce()
      .catch((error) => error.message);
    expect(/Authorization/.test(refusal)).toBe(true);
    expect(refusal.includes('secret')).toBe(false);
  },
);

systemTest(
  'an upload survives the death of the node that it is connected to, in a cluster of three',
  NATS,
  async () => {
    const ports = [await freePort(), await freePort(), await freePort()];
    const routes = ports.map((port) => `nats://127.0.0.1:${port}`).join(', ');
    const nodes = await Promise.all(
      ports.map((port) =>
        startNats(
          `server_name: n${port}\ncluster { name: c, listen: "127.0.0.1:${port}", routes: [${routes}] }`,
        ),
      ),
    );
    const store = flightStore(6, 500_000);
    const uplink = vehicle(store, {
      urls: nodes.flatMap(({ urls }) => urls),
      replicas: 3,
      max_bytes_per_s: 1_500_000,
    });
    uplink.start();
    await waitFor(() => store.reads.length >= 3, 80_000);
    const victim = nodes.find(({ port }) =>
      uplink.logger.of('fleet.connected').at(-1).msg.includes(`:${port}`),
    );
    victim.kill();
    await waitFor(() => store.isMarked, 120_000);
    const client = await ground(nodes.find((node) => node !== victim));
    await waitFor(() => expectPulledWhole(client, store).then(() => true), 60_000);
  },
  280_000,
);

systemTest('fifty vehicles upload at once, and each flight comes back byte for byte', NATS, async () => {
  const server = await startNats();
  const stores = Array.from({ length: 50 }, () => flightStore(2, 100_000));
  stores.forEach((store, index) => vehicle(store, { urls: server.urls, vehicle_id: `v${index}` }).start());
  const client = await ground(server);
  await waitFor(
    async () =>
      stores.every(({ isMarked }) => isMarked) &&
      (await client.vehicles()).filter(({ status }) => status).length === 50,
    60_000,
  );
  for (const [index, store] of stores.entries()) await expectPulledWhole(client, store, `v${index}`);
});

test('a server that accepts and says nothing is left with no connection', async () => {
  const states = [];
  const server = createServer((socket) => socket.on('close', () => states.push('closed')).resume()).listen(
    0,
    '127.0.0.1',
  );
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  await expect(FleetClient.connect({ urls: [`127.0.0.1:${server.address().port}`] })).rejects.toMatchObject({
    code: 'unreachable',
  });
  expect(await waitFor(() => states[0])).toBe('closed');
});

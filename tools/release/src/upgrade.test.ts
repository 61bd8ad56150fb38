import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { REPOSITORY, systemTest } from '@flight-companion/test-support';
import { afterAll, beforeAll, expect } from 'vitest';
import { blocksOf, Board, counted, NEEDS, PRODUCER } from './board.fixture.js';
import { packPackages, PACKAGES } from './install.fixture.js';

/**
 * The tarballs and the install page of that release. The registry has only what package-lock.json names, so when a
 * dependency of theirs is bumped, keep its old version as an alias in this package's devDependencies.
 */
const RELEASED = 'tools/release/packages/1.0.1';
const UNIT = '/etc/systemd/system/companion.service';
const KEPT = {
  '/etc/companion/companion.toml': '# mine\n[saturation]\ndeadline_s = 30\n',
  '/etc/companion/environment': 'COMPANION_LOG_LEVEL=DEBUG\n',
  [`${UNIT}.d/override.conf`]: blocksOf(`${RELEASED}/install-page.txt`, 'On a Jetson', 'ini')[0],
};

let packed;
beforeAll(async () => {
  packed = await packPackages();
});
afterAll(() => packed.close());

systemTest(
  'an install from the released page works on with new packages, and an upgrade keeps what its user made',
  NEEDS,
  async () => {
    const board = await Board.start();
    const released = readdirSync(join(REPOSITORY, RELEASED)).filter((name) => name.endsWith('.tgz'));
    await board.bringTarballs(
      released.map((name) => join(REPOSITORY, RELEASED, name)),
      packed.registryPort,
    );
    // Typed line by line, as a person would: doctor finds no sensors, and the status is asked for too early.
    for (const block of blocksOf(`${RELEASED}/install-page.txt`, 'On a Jetson').slice(1))
      await board.try('pilot', `set +e\n${block}`);
    await board.recording(1);
    await board.write('/opt/companion/publish.mjs', PRODUCER);
    await board.pilot('node /opt/companion/publish.mjs old 100');
    await board.root(
      'mkdir /mnt/ssd; mount -t tmpfs -o mode=755 ssd /mnt/ssd; install -d -o companion -g companion /mnt/ssd/flights',
    );
    for (const [path, text] of Object.entries(KEPT)) await board.write(path, text);
    await board.root('systemctl daemon-reload; systemctl restart companion');
    await board.until('companion status --json | grep /mnt/ssd/flights');

    await board.bringTarballs(PACKAGES.map(packed.tarballOf), packed.registryPort);
    const [stop, install, setup] = blocksOf('docs/install.md', 'Upgrading')[0].trim().split('\n');
    await board.pilot(`${stop}; node /opt/companion/publish.mjs between 100; ${install}`);
    await board.pilot('sudo systemctl start companion');
    expect((await board.recording(2)).flight_dir).toBe('/mnt/ssd/flights/flight-000002');
    expect(await board.property('Type')).toBe('exec');

    await board.root(`echo '[Service]\nNice=3' >> ${UNIT}`);
    expect(await board.pilot(setup)).toMatch(`${UNIT} has been edited, so it is kept`);
    expect(await board.property('Nice')).toBe('3');

    await board.root(`sed -i '$d' ${UNIT}`);
    expect(await board.pilot(setup)).toMatch(/recording into \/mnt\/ssd\/flights\/flight-000004/);
    expect(await board.property('Type')).toBe('notify');
    for (const [path, text] of Object.entries(KEPT))
      expect(await board.root(`cat ${path}`)).toBe(text.trim());
    expect(JSON.parse(await board.pilot('companion config'))).toMatchObject({
      fdr: { flights_dir: '/mnt/ssd/flights' },
      log: { level: 'DEBUG' },
      saturation: { deadline_s: 30 },
    });
    expect(await board.payloads(2, 'between')).toEqual(counted(100));
    const first = '/var/lib/companion/flights/flight-000001';
    expect(await board.payloads(first, 'old')).toEqual(counted(100));
    await board.pilot(`companion flights verify ${first}`);

    expect(
      await board.root(
        'systemctl is-enabled companion; realpath /etc/systemd/system/*.wants/companion.service',
      ),
    ).toBe('enabled\n/usr/local/lib/systemd/system/companion.service');
  },
  400_000,
);

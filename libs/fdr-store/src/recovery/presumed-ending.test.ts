import { hostname } from 'node:os';
import { join } from 'node:path';
import { bootId } from '@flight-companion/runtime/shm';
import { expect, test } from 'vitest';
import { realDisk } from '../disk.js';
import { createFlightDir } from '../flight/create.js';
import { readManifest, writeManifest } from '../flight/manifest-file.js';
import { recoverFlight } from '../index.js';
import { RecorderFixture } from '../recorder.fixture.js';

const HERE = hostname();
const NOW = bootId();

test.each([
  ['at the next boot', HERE, 'then', undefined, 'power_cut_or_reset'],
  ['elsewhere, beside a flight of a later boot', 'drone', 'then', 'later', 'power_cut_or_reset'],
  ['in its own boot', HERE, NOW, undefined, 'recorder_lost'],
  ['after a reboot, though its own boot went on to another flight', HERE, 'then', 'then', 'recorder_lost'],
  ['elsewhere, as the last on its card', 'drone', 'then', undefined, 'recorder_lost'],
  ['with no boot id', HERE, 'unknown', undefined, 'recorder_lost'],
])('a flight that broke off and is recovered %s', (_, host, boot, nextBoot, exit_reason) => {
  const fixture = new RecorderFixture().start();
  fixture.close();
  const manifest = { ...readManifest(realDisk, fixture.dir), hostname: host, boot_id: boot };
  writeManifest(realDisk, fixture.dir, manifest);
  if (nextBoot)
    createFlightDir(realDisk, join(fixture.dir, '..'), { ...manifest, flight_number: 2, boot_id: nextBoot });
  recoverFlight(fixture.dir);
  expect(readManifest(realDisk, fixture.dir)).toMatchObject({ outcome: 'crashed', exit_reason });
});

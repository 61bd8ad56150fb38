import { randomUUID } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { mountTmpfs, systemTest, tempDir } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { recoverFlight } from '../index.js';
import { accountedSeqs, range, recordsOf, RecorderFixture } from '../recorder.fixture.js';
import { withSyncHook } from './edges.fixture.js';

systemTest(
  'with no room to copy the rings, the earlier flight still gets its records, once',
  ['root'],
  async () => {
    const state = {};
    const rings = join(mountTmpfs('500k'), 'rings');
    mkdirSync(rings);
    const fixture = new RecorderFixture({ disk: withSyncHook(state), flightsDir: tempDir(), rings })
      .start()
      .sync()
      .publish('p', 100)
      .poll();
    const first = fixture.dir;
    // Killed in the sync: the chunk is written, and the ring is not yet released.
    state.onSync = () => fixture.recorder.close();
    fixture.poll(400).kill();
    state.onSync = undefined;
    fixture.publish('p', 10).start(randomUUID()).publish('p', 5).seal();
    expect(recoverFlight(first).losses).toEqual([]);
    expect(accountedSeqs(await recordsOf(first), 'p')).toEqual(range(110));
    expect(accountedSeqs(await recordsOf(fixture.dir), 'p')).toEqual(range(5, 110));
  },
);

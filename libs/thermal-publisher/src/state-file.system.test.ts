import { fillDisk, mountTmpfs, systemTest } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { writerIn } from './state-file.fixture.js';

systemTest('a full tmpfs is said, and is no SIGBUS', ['root'], () => {
  const dir = mountTmpfs('64k');
  fillDisk(dir);
  const writer = writerIn(dir);
  writer.write(41);
  expect(writer.faults).toEqual([expect.stringContaining('ENOSPC')]);
});

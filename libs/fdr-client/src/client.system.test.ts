import { readdirSync } from 'node:fs';
import { mountTmpfs, systemTest } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { open } from './client.fixture.js';

systemTest('a full tmpfs is an error at open, and leaves nothing behind', ['root'], () => {
  const dir = mountTmpfs('1m');
  expect(() => open({ runtimeDir: dir })).toThrow(/ENOSPC.*free some space/);
  expect(readdirSync(dir)).toEqual(['producers.lock']);
});

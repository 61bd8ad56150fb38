import { chmodSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir, writeTree } from '@flight-companion/test-support';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SimulatedOrin } from '../../index.js';
import { started } from '../../testing/stand-ins.fixture.js';

test.skipIf(existsSync('/run/jtop.sock')).each([
  ['nothing points to a jtop', {}, false],
  ['PYTHONPATH has one', { 'jtop.py': '' }, true],
])('where %s, whether auto starts Python', async (_, files, expected) => {
  const dir = writeTree(tempDir(), { ...files, python3: '#!/bin/sh\n: > "$0.ran"\n' });
  chmodSync(join(dir, 'python3'), 0o755);
  vi.stubEnv('PATH', `${dir}:${process.env.PATH}`);
  vi.stubEnv('PYTHONPATH', dir);
  onTestFinished(() => vi.unstubAllEnvs());
  const publisher = await started({ jtop_python: 'python3', sysfs_root: new SimulatedOrin(tempDir()).root });
  expect(publisher.source).toBe('sysfs');
  expect(existsSync(join(dir, 'python3.ran'))).toEqual(expected);
});

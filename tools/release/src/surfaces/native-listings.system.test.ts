import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { REPOSITORY, systemTest, tempDir } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { nativeListings } from './native-listings.js';
import { review } from '../review.js';

const C = 'libs/fdr-client-c/include/flight_companion';
const PYTHON = 'libs/fdr-client-python/flight_companion';
const HELPER = 'libs/worker-supervisor/python/flight_companion.py';
const surfaceOf = (root) => ({
  packages: Object.fromEntries(
    ['fdr-client-c', 'fdr-client-python', 'worker-supervisor'].map((name) => [
      name,
      { dir: `libs/${name}`, version: '1.0.0', digest: '' },
    ]),
  ),
  files: nativeListings(root),
});

for (const [file, from, to, needed] of [
  [`${C}/fdr.h`, 'uint64_t captured_at_ns', 'double captured_at_ns', 'major'],
  [`${C}/fdr.h`, '  bool urgent;', '  bool first;\n  bool urgent;', 'major'],
  [`${C}/fdr.h`, '  fc_overflow overflow;', '  fc_overflow overflow;\n  int last;', 'minor'],
  [`${C}/fdr.h`, 'Makes a system call.', 'Asks the kernel.', undefined],
  [`${C}/status.h`, 'FC_BUSY = 10', 'FC_BUSY = 13', 'major'],
  [`${C}/fields.h`, '#define FC_BYTES(', '#define FC_BLOB(', 'major'],
  [`${C}/fields.h`, 'size_t count_offset_;', 'int count_offset_;', undefined],
  [`${C}/fdr.hpp`, 'fc_fdr_stats stats()', 'fc_fdr_stats totals()', 'major'],
  [`${C}/fdr.hpp`, 'void check(', 'void verify(', undefined],
  [`${C}/fields.hpp`, 'AsBytes as_bytes', 'AsBytes bytes', 'major'],
  [`${PYTHON}/_client.py`, 'def close(self)', 'def close(self, *, wait: bool)', 'major'],
  [`${PYTHON}/_client.py`, 'def close(self)', 'def close(self, *, wait: bool = False)', 'minor'],
  [`${PYTHON}/_client.py`, 'latched: bool = False', 'latched: bool = True', 'major'],
  [`${PYTHON}/_client.py`, 'def _describe', 'def _entry', undefined],
  [`${PYTHON}/_native.pyi`, 'captured_at_ns: float', 'captured_ns: float', 'major'],
  [`${PYTHON}/__init__.py`, '    "read_rows",\n', '', 'major'],
  [`${PYTHON}/../setup.py`, '>=3.8', '>=3.10', 'major'],
  [`${PYTHON}/../native/module.c`, '"producer_in_use"', '"busy"', 'major'],
  [HELPER, 'def record(self, kind: str,', 'def record(self, kind: str, /,', 'major'],
  [HELPER, 'def heartbeat', 'def beat', 'major'],
]) {
  systemTest(
    `${JSON.stringify(from)} becoming ${JSON.stringify(to)} needs ${needed ?? 'no'} bump`,
    ['python3'],
    () => {
      const root = tempDir();
      for (const path of [C, PYTHON, HELPER, `${PYTHON}/../setup.py`, `${PYTHON}/../native`])
        cpSync(join(REPOSITORY, path), join(root, path), { recursive: true });
      const released = surfaceOf(root);
      const text = readFileSync(join(root, file), 'utf8');
      expect(text).toContain(from);
      writeFileSync(join(root, file), text.replace(from, to));
      expect(/needs a (\w+) bump/.exec(review(released, surfaceOf(root), []).lines.join())?.[1]).toBe(needed);
    },
  );
}

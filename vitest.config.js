import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** Each takes minutes. Started last, it would leave the other worker idle. */
const LONGEST = ['release/src/install.test.ts', 'release/src/service.test.ts', 'bench/src/bench.test.ts'];

class LongestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => Number(!LONGEST.some((path) => moduleId.endsWith(path)));
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    include: ['{libs,apps,tools}/*/src/**/*.test.ts'],
    setupFiles: ['tools/test-support/dist/setup.js'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Many tests start processes of their own, so two files at a time fill a small machine.
    maxWorkers: 2,
    sequence: { sequencer: LongestFirst },
    // Built packages load as Node loads them: one copy of each, with real worker files.
    server: { deps: { external: [/\/dist\//] } },
  },
});

import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['{libs,apps,tools}/*/src/**/*.test.ts'],
    setupFiles: ['tools/test-support/dist/setup.js'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Many tests start processes of their own, so two files at a time fill a small machine.
    maxWorkers: 2,
    // Built packages load as Node loads them: one copy of each, with real worker files.
    server: { deps: { external: [/\/dist\//] } },
  },
});

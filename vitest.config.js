import { defineConfig } from 'vitest/config';

const SYSTEM_TESTS = '{libs,apps,tools,examples}/*/src/**/*.system.test.ts';

export default defineConfig({
  test: {
    setupFiles: ['tools/test-support/dist/setup.js'],
    // Many tests publish before a recorder runs, or read flights that lack records.
    execArgv: ['--disable-warning=no_recorder', '--disable-warning=flight_has_losses'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Many tests start processes of their own, and Nx runs two projects at a time.
    maxWorkers: 2,
    // Built packages load as Node loads them: one copy of each, with real worker files.
    server: { deps: { external: [/\/dist\//] } },
    projects: [
      {
        extends: true,
        test: {
          name: 'quick',
          include: ['{libs,apps,tools,examples}/*/src/**/*.test.ts'],
          exclude: [SYSTEM_TESTS],
        },
      },
      { extends: true, test: { name: 'system', include: [SYSTEM_TESTS] } },
    ],
  },
});

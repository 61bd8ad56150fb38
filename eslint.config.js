import { noFolderCycles } from '@flight-companion/lint';
import nx from '@nx/eslint-plugin';
import tseslint from 'typescript-eslint';

const base = ['contracts', 'runtime', 'logging'];
const mayImport = {
  contracts: [],
  runtime: ['contracts'],
  logging: ['contracts', 'runtime'],
  'fdr-client': ['contracts', 'runtime'],
  'fdr-store': [...base, 'fdr-client'],
  'thermal-publisher': base,
  'system-vitals': base,
  'autopilot-link': base,
  'saturation-monitor': base,
  'batch-coordinator': base,
  'worker-supervisor': base,
  'link-monitor': base,
  'fleet-uplink': base,
  native: [],
  'test-support': [],
};
const libraries = Object.keys(mayImport).filter((name) => name !== 'test-support');

function boundaries(alsoAllowed) {
  const depConstraints = Object.entries({
    ...mayImport,
    app: libraries,
    release: libraries,
    lint: [],
    'api-docs': [],
    root: ['app', 'lint'],
  }).map(([tag, tags]) => ({
    sourceTag: tag,
    onlyDependOnLibsWithTags: [...tags, ...alsoAllowed],
  }));
  return ['error', { depConstraints, checkDynamicDependenciesExceptions: ['@flight-companion/.*'] }];
}

const tests = ['**/*.test.ts', '**/*.fixture.{js,ts}'];

export default tseslint.config(
  { ignores: ['**/dist', '.nx', 'build', 'flights', '.ci/board', '.ci/nodes', '.ci/tools', '**/generated'] },
  { plugins: { '@nx': nx }, rules: { '@nx/enforce-module-boundaries': boundaries([]) } },
  tseslint.configs.strict,
  {
    files: ['**/src/**/*.ts'],
    ignores: tests,
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { 'no-folder-cycles': noFolderCycles } } },
    rules: {
      'local/no-folder-cycles': 'error',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // `return step()` as an early exit reads well, and the compiler still checks return types.
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  { files: tests, rules: { '@nx/enforce-module-boundaries': boundaries(['test-support']) } },
);

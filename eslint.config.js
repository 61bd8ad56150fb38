import { readFileSync } from 'node:fs';
import { noFolderCycles } from '@flight-companion/lint';
import { createProjectGraphAsync } from '@nx/devkit';
import nx from '@nx/eslint-plugin';
import tseslint from 'typescript-eslint';

const TESTS = ['**/*.test.ts', '**/*.fixture.{js,ts}'];

/** Libraries meet through the ports in `contracts`, so none imports another, apart from those of the base. */
const LAYERS = {
  base: ['base'],
  library: ['base'],
  app: ['base', 'library', 'app'],
  testing: [],
};

function layerRule(alsoAllowed) {
  const depConstraints = Object.entries(LAYERS).map(([layer, below]) => ({
    sourceTag: layer,
    onlyDependOnLibsWithTags: [...below, ...alsoAllowed],
  }));
  return ['error', { depConstraints, checkDynamicDependenciesExceptions: ['@flight-companion/.*'] }];
}

/** Nx takes its graph from the manifests, so an import that they do not list would be missed by its cache. */
function onlyDeclaredImports(root) {
  const manifest = JSON.parse(readFileSync(`${import.meta.dirname}/${root}/package.json`, 'utf8'));
  const declared = { ...manifest.dependencies, ...manifest.peerDependencies, ...manifest.devDependencies };
  const undeclared = {
    group: ['@flight-companion/*', ...Object.keys(declared).map((name) => `!${name}`)],
    message: `Add it to ${root}/package.json.`,
  };
  return {
    files: [`${root}/src/**`],
    rules: { 'no-restricted-imports': ['error', { patterns: [undeclared] }] },
  };
}

const STEP_OF_ITS_OWN = ':not(ExpressionStatement > *, ForStatement > .init, ForStatement > .update)';
const PLAIN_STATEMENTS = [
  {
    selector: 'VariableDeclarator[id.type="ArrayPattern"] > ArrayExpression.init',
    message: 'Give each variable a declaration of its own.',
  },
  {
    selector: 'AssignmentExpression[left.type="ArrayPattern"] > ArrayExpression.right',
    message: 'Give each assignment a statement of its own.',
  },
  {
    selector: `AssignmentExpression${STEP_OF_ITS_OWN}`,
    message: 'Assign in a statement of its own, and then use the value.',
  },
  {
    // An index that moves on, as in `bytes[at++]`, is allowed.
    selector: `UpdateExpression${STEP_OF_ITS_OWN}:not(MemberExpression > .property)`,
    message: 'Count in a statement of its own, and then use the value.',
  },
  { selector: 'SequenceExpression', message: 'Write one step a statement.' },
];

// The layers' rule also needs this graph, and would check nothing without it.
const { nodes } = await createProjectGraphAsync();

export default tseslint.config(
  { ignores: ['**/dist', '*/*/types', '**/build', '**/generated', '.nx', 'flights', '.ci'] },
  tseslint.configs.strict,
  {
    plugins: { '@nx': nx },
    rules: {
      '@nx/enforce-module-boundaries': layerRule([]),
      'no-restricted-syntax': ['error', ...PLAIN_STATEMENTS],
      'one-var': ['error', 'never'],
    },
  },
  Object.values(nodes).map(({ data }) => onlyDeclaredImports(data.root)),
  {
    files: ['**/src/**/*.ts'],
    ignores: TESTS,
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
  { files: TESTS, rules: { '@nx/enforce-module-boundaries': layerRule(['testing']) } },
  {
    files: ['**/*.test.ts'],
    ignores: ['**/*.system.test.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        ...PLAIN_STATEMENTS,
        {
          selector: 'ImportSpecifier[imported.name="systemTest"]',
          message:
            '`npm test` needs only Node, and skips nothing. Put this test into a .system.test.ts file.',
        },
      ],
    },
  },
);

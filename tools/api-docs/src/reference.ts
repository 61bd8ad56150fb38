import { Application, Logger, LogLevel, type ProjectReflection } from 'typedoc';
import ts from 'typescript';
import { publicEntryPoints, type EntryPoint } from './entry-points.js';
import { checkExamples } from './examples.js';
import { presentSchemas } from './schemas.js';
import { showTypesAsWritten } from './written-types.js';

/** Keeps TypeDoc's warnings and errors, each of which fails the build. */
class ProblemLog extends Logger {
  readonly problems: string[] = [];

  override log(message: string, level: LogLevel): void {
    super.log(message, level);
    if (level >= LogLevel.Warn) this.problems.push(message);
  }
}

/**
 * Checks the TSDoc of the built libraries, and returns a message for each problem. If there is none, it writes
 * the site into `outDir`. `frontPage` is the path of a Markdown file.
 */
export async function buildReference(root: string, outDir: string, frontPage = 'none'): Promise<string[]> {
  const entries = publicEntryPoints(root);
  const options = compilerOptions(root);
  const app = await createApplication(entries, frontPage);
  const log = new ProblemLog();
  app.logger = log;
  showTypesAsWritten(app.converter);
  const project = convert(app, entries, options);
  for (const entry of entries) await presentSchemas(project, entry);
  app.validate(project);
  log.problems.push(...checkExamples(project, root, options));
  if (log.problems.length === 0) await app.generateDocs(project, outDir);
  return log.problems;
}

function createApplication(entries: readonly EntryPoint[], frontPage: string): Promise<Application> {
  return Application.bootstrap(
    {
      name: 'Flight Companion',
      readme: frontPage,
      alwaysCreateEntryPointModule: true,
      disableSources: true,
      disableGit: true,
      excludeExternals: true,
      navigation: { includeFolders: false },
      // An example's code must be in a fenced block, as TSDoc has it.
      jsDocCompatibility: false,
      // The libraries keep some of the types in their signatures to themselves, on purpose.
      validation: { notExported: false, invalidLink: true, notDocumented: true },
      requiredToBeDocumented: [
        'Function',
        'Class',
        'Interface',
        'TypeAlias',
        'Variable',
        'Method',
        'Accessor',
      ],
      packagesRequiringDocumentation: entries.map(({ packageName }) => packageName),
    },
    [],
  );
}

/** One program holds the declarations of every library, so a type is the same symbol wherever it is imported. */
function convert(
  app: Application,
  entries: readonly EntryPoint[],
  options: ts.CompilerOptions,
): ProjectReflection {
  const program = ts.createProgram(
    entries.map(({ types }) => types),
    options,
  );
  return app.converter.convert(
    entries.map(({ name, types }) => {
      const sourceFile = program.getSourceFile(types);
      if (!sourceFile) throw new Error(`${types} does not exist. Run "npm run build".`);
      return { displayName: name, program, sourceFile };
    }),
  );
}

/** The libraries' own settings, so that the examples are held to the same strictness. */
function compilerOptions(root: string): ts.CompilerOptions {
  const config = {
    extends: './tsconfig.base.json',
    compilerOptions: { declaration: false, emitDeclarationOnly: false, noEmit: true, rootDir: '.' },
    include: [],
  };
  return ts.parseJsonConfigFileContent(config, ts.sys, root, undefined, `${root}/tsconfig.json`).options;
}

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CompilerState, Extractor, ExtractorConfig, type ExtractorMessage } from '@microsoft/api-extractor';
import type { Package } from './packages.js';
import { inScratch, type Files } from './proto.js';

const COMPILER_OPTIONS = {
  module: 'NodeNext',
  target: 'ES2022',
  types: ['node'],
  skipLibCheck: true,
  strict: true,
};

/** The declarations of each public entry point. */
export function apiReports(root: string, packages: readonly Package[]): Files {
  const entries = packages.flatMap(({ dir, exports }) =>
    Object.entries(exports).flatMap(([entry, target]) =>
      typeof target === 'string' || entry === './internal'
        ? []
        : { dir, name: entry === '.' ? 'index' : entry.slice(2), types: join(root, dir, target.types) },
    ),
  );
  return inScratch((scratch) => {
    // One compiler for all of them, which saves most of the time.
    let compilerState: CompilerState | undefined;
    const reports = entries.map(({ dir, name, types }): [string, string] => {
      const config = ExtractorConfig.prepare({
        configObjectFullPath: undefined,
        packageJsonFullPath: join(root, dir, 'package.json'),
        configObject: {
          projectFolder: join(root, dir),
          mainEntryPointFilePath: types,
          newlineKind: 'lf',
          compiler: {
            overrideTsconfig: { compilerOptions: COMPILER_OPTIONS, files: entries.map((each) => each.types) },
          },
          apiReport: {
            enabled: true,
            reportFolder: scratch,
            reportTempFolder: join(scratch, 'draft'),
            reportFileName: 'report',
            includeForgottenExports: true,
          },
        },
      });
      compilerState ??= CompilerState.create(config);
      Extractor.invoke(config, {
        compilerState,
        localBuild: true,
        messageCallback: (message: ExtractorMessage) => {
          message.handled = true;
        },
      });
      const report = readFileSync(join(scratch, 'report.api.md'), 'utf8');
      return [`${dir}/api/${name}.api.md`, withoutComments(report)];
    });
    return Object.fromEntries(reports);
  });
}

/** A union whose members have comments goes back onto one line. */
const withoutComments = (report: string) =>
  report.replace(/\s*\/\*\*[^]*?\*\/\s*/g, ' ').replace(/^ *\/\/ (@public|\(undocumented\)).*\n/gm, '');

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as contracts from '@flight-companion/contracts';
import { Extractor, ExtractorConfig, type ExtractorMessage } from '@microsoft/api-extractor';
import { configPage } from './config-page.js';
import { nativeListings } from './native-listings.js';
import { publishedPackages } from './packages.js';
import { generateFromProto, inScratch, type Files } from './proto.js';
import type { Flow, Schema } from './schema-diff.js';

export const SCHEMAS = 'libs/contracts/schemas';

/** Any other schema counts as stored, which is the strictest. */
const FLOWS: readonly [RegExp, Flow][] = [
  [/Config$|^Worker(Hello|Message)$|^ThermalReading$/, 'in'],
  [
    /^(Autopilot|Companion|Recorder|Saturation)Status$|^AutopilotSnapshot$|^FlightSummary$|^LinkState$|^WorkerCommand$/,
    'out',
  ],
];

const isSchema = (value: unknown): value is Schema =>
  typeof value === 'object' && value !== null && Symbol.for('TypeBox.Kind') in value;

function schemaFiles(): Files {
  const named = Object.entries<unknown>(contracts).flatMap(([name, value]) =>
    isSchema(value) ? [{ title: name, path: name, schema: value }] : [],
  );
  const kinds = Object.values(contracts.builtinKinds).map(({ name, schema }) => ({
    title: name,
    path: `kinds/${name}`,
    schema,
  }));
  return Object.fromEntries(
    [...named, ...kinds].map(({ title, path, schema }) => {
      const flow = FLOWS.find(([pattern]) => pattern.test(title))?.[1] ?? 'stored';
      const document = {
        $schema: 'http://json-schema.org/draft-07/schema#',
        title,
        flow,
        ...(flow === 'in' ? asWritten(schema) : schema),
      };
      return [`${SCHEMAS}/${path}.json`, `${JSON.stringify(document, null, 2)}\n`];
    }),
  );
}

/** The TypeBox schema describes a config whose defaults are filled in. What people write may leave those out. */
function asWritten(schema: Schema): Schema {
  if (schema.items) return { ...schema, items: asWritten(schema.items) };
  if (!schema.properties) return schema;
  const properties = Object.fromEntries(
    Object.entries(schema.properties).map(([key, each]) => [key, asWritten(each)]),
  );
  const isFilledIn = ({ default: fallback, properties: fields, required = [] }: Schema = {}) =>
    fallback !== undefined || (fields !== undefined && required.length === 0);
  const required = schema.required?.filter((key) => !isFilledIn(properties[key])) ?? [];
  return { ...schema, properties, required: required.length > 0 ? required : undefined };
}

function apiReport(packageDir: string, types: string): string {
  return inScratch((dir) => {
    const config = ExtractorConfig.prepare({
      configObjectFullPath: undefined,
      packageJsonFullPath: join(packageDir, 'package.json'),
      configObject: {
        projectFolder: packageDir,
        mainEntryPointFilePath: join(packageDir, types),
        newlineKind: 'lf',
        compiler: {
          overrideTsconfig: {
            compilerOptions: {
              module: 'NodeNext',
              target: 'ES2022',
              types: ['node'],
              skipLibCheck: true,
              strict: true,
            },
            files: [types],
          },
        },
        apiReport: {
          enabled: true,
          reportFolder: dir,
          reportTempFolder: join(dir, 'draft'),
          reportFileName: 'report',
          includeForgottenExports: true,
        },
      },
    });
    Extractor.invoke(config, {
      localBuild: true,
      messageCallback: (message: ExtractorMessage) => (message.handled = true),
    });
    return readFileSync(join(dir, 'report.api.md'), 'utf8').replace(
      /^ *\/\/ (@public|\(undocumented\)).*\n/gm,
      '',
    );
  });
}

/** Every generated file, as it should be. It reads the built packages. */
export function generate(root: string): Files {
  const reports = publishedPackages(root)
    .filter(({ dir }) => dir.startsWith('libs/'))
    .flatMap(({ dir, exports }) =>
      Object.entries(exports).flatMap(([entry, target]): [string, string][] =>
        typeof target === 'string' || entry === './internal'
          ? []
          : [
              [
                `${dir}/api/${entry === '.' ? 'index' : entry.slice(2)}.api.md`,
                apiReport(join(root, dir), target.types),
              ],
            ],
      ),
    );
  return {
    ...schemaFiles(),
    ...Object.fromEntries(reports),
    ...nativeListings(root),
    ...generateFromProto(root),
    'docs/config.md': configPage(contracts.CompanionConfig),
  };
}

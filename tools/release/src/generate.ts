import * as contracts from '@flight-companion/contracts';
import { apiReports } from './api-reports.js';
import { configPage } from './config-page.js';
import { errorsPage } from './errors-page.js';
import { publishedPackages } from './packages.js';
import { generateFromProto, type Files } from './proto.js';
import type { Flow, Schema } from './schema-diff.js';
import { listings } from './surfaces/listings.js';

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

/** The pages of the manual that are generated. */
export const PAGES = { config: 'docs/config.md', errors: 'docs/errors.md' };

/** Every generated file, as it should be. It reads the built packages. */
export async function generate(root: string): Promise<Files> {
  const packages = publishedPackages(root);
  return {
    ...schemaFiles(),
    ...apiReports(root, packages),
    ...(await listings(root, packages)),
    ...generateFromProto(root),
    [PAGES.config]: configPage(contracts.CompanionConfig),
    [PAGES.errors]: errorsPage(root),
  };
}

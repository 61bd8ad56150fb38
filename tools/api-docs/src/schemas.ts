// TypeDoc prints a TypeBox schema as screens of `TObject<...>`, and its type as `Static<typeof ...>`, which names
// no field. Here the first is cut short, and the second gets the schema's summary and a table of its fields.
import { pathToFileURL } from 'node:url';
import {
  Comment,
  DeclarationReflection,
  makeRecursiveVisitor,
  ReferenceType,
  ReflectionKind,
  type ProjectReflection,
  type SomeType,
} from 'typedoc';
import type { EntryPoint } from './entry-points.js';

export interface Schema {
  readonly type?: string;
  readonly const?: unknown;
  readonly default?: unknown;
  readonly description?: string;
  readonly anyOf?: readonly Schema[];
  readonly items?: Schema;
  readonly properties?: Record<string, Schema>;
  readonly required?: readonly string[];
}

const isSchemaType = (type: SomeType | undefined): type is ReferenceType =>
  type instanceof ReferenceType && type.package === '@sinclair/typebox' && /^T[A-Z]/.test(type.name);

export async function presentSchemas(project: ProjectReflection, entry: EntryPoint): Promise<void> {
  const module = project.getChildByName([entry.name]);
  if (!(module instanceof DeclarationReflection)) return;
  const aliases = module.getChildrenByKind(ReflectionKind.TypeAlias);
  for (const constant of module.getChildrenByKind(ReflectionKind.Variable)) {
    constant.type?.visit(makeRecursiveVisitor({ reference: (type) => dropFields(project, type) }));
    const alias = aliases.find(({ name }) => name === constant.name);
    if (!isSchemaType(constant.type) || !alias || !constant.comment) continue;
    // Descriptions and defaults exist only at run time.
    const exported = (await import(pathToFileURL(entry.code).href)) as Record<string, Schema>;
    alias.comment ??= new Comment(Comment.cloneDisplayParts(constant.comment.summary));
    alias.comment.summary.push({ kind: 'text', text: `\n\n${describeSchema(exported[alias.name] ?? {})}` });
    constant.comment.summary.push(
      { kind: 'text', text: '\n\nThis constant is the TypeBox schema. For its contents, see the type ' },
      { kind: 'inline-tag', tag: '@link', text: alias.name, target: alias },
      { kind: 'text', text: '.' },
    );
  }
}

function dropFields(project: ProjectReflection, type: ReferenceType): void {
  if (!isSchemaType(type)) return;
  project.removeTypeReflections(type);
  delete type.typeArguments;
}

/** In Markdown: a table of an object's fields, one for each object of a union, or else the type. */
export function describeSchema(schema: Schema): string {
  const objects = (schema.anyOf ?? [schema]).filter(({ properties }) => properties);
  if (objects.length === 0) return `Its values are \`${typeOf(schema)}\`.`;
  return objects
    .map((object) => {
      const rows = rowsOf(object, '').map((cells) => cells.map((cell) => cell.replaceAll('|', '\\|')));
      const table = [['Field', 'Type', 'Notes'], ['-', '-', '-'], ...rows];
      return table.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
    })
    .join('\n\n');
}

function rowsOf({ properties = {}, required = [], items, anyOf = [] }: Schema, path: string): string[][] {
  const fields = Object.entries(properties).flatMap(([key, field]) => {
    const name = path ? `${path}.${key}` : key;
    const notes = [
      field.description,
      field.default === undefined ? undefined : `Default: \`${JSON.stringify(field.default)}\``,
    ].filter(Boolean);
    return [
      [`\`${name}${required.includes(key) ? '' : '?'}\``, `\`${typeOf(field)}\``, notes.join('. ')],
      ...rowsOf(field, name),
    ];
  });
  return [
    ...fields,
    ...(items ? rowsOf(items, `${path}[]`) : []),
    ...anyOf.flatMap((each) => rowsOf(each, path)),
  ];
}

function typeOf(schema: Schema): string {
  if ('const' in schema) return JSON.stringify(schema.const);
  if (schema.anyOf) return [...new Set(schema.anyOf.map(typeOf))].join(' | ');
  if (schema.items) return schema.items.anyOf ? `(${typeOf(schema.items)})[]` : `${typeOf(schema.items)}[]`;
  return schema.type ?? 'unknown';
}

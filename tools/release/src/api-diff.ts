import ts from 'typescript';
import { breaking, compatible, type Change } from './change.js';
import { handedOutOnly, isDeclaration } from './ports.js';

/** One thing that a program can rely on. */
interface Fact {
  readonly text: string;
  readonly parent: string | undefined;
  /** Old programs would have to supply it. */
  readonly isDemanded: boolean;
  readonly isOptional: boolean;
  /** Programs pass it in, and never get it back. */
  readonly isInput: boolean;
  /** An argument that programs also receive, where they implement the function. */
  readonly isOfPort?: boolean;
}

/** Their fields are reviewed as JSON Schemas. */
const SCHEMA_TYPE = /^(T[A-Z]\w*|Readonly<\{\s*\w+: RecordKind)</;

const textOf = (node: ts.Node | undefined) => node?.getText().replace(/\s+/g, ' ') ?? '';

/** An api-extractor report, as facts by path. */
function factsOf(report: string): Map<string, Fact> {
  const source = ts.createSourceFile(
    'api.d.ts',
    /```ts\n([^]*)```/.exec(report)?.[1] ?? '',
    ts.ScriptTarget.Latest,
    true,
  );
  const handedOut = handedOutOnly(source);
  let isInPort = false;
  const facts = new Map<string, Fact>();
  const add = (path: string, parent: string | undefined, text: string, more: Partial<Fact> = {}) =>
    facts.set(path, { text, parent, isDemanded: false, isOptional: false, isInput: false, ...more });

  function addTyped(
    path: string,
    parent: string | undefined,
    type: ts.TypeNode | undefined,
    more: Partial<Fact>,
  ) {
    const isInput = more.isInput ?? false;
    if (type && ts.isTypeLiteralNode(type)) {
      add(path, parent, 'an object', more);
      addMembers(path, type.members, isInput, true);
    } else if (type && ts.isFunctionTypeNode(type)) {
      add(path, parent, 'a function', more);
      addCall(path, type, !isInput);
    } else add(path, parent, SCHEMA_TYPE.test(textOf(type)) ? 'a schema' : textOf(type), more);
  }

  function addCall(
    path: string,
    { parameters, type, typeParameters }: ts.SignatureDeclarationBase,
    isCalledByUsers: boolean,
  ) {
    parameters.forEach((parameter, index) => {
      const isOptional = (parameter.questionToken ?? parameter.dotDotDotToken) !== undefined;
      addTyped(`${path}, argument ${index + 1}`, path, parameter.type, {
        isOptional,
        isDemanded: isCalledByUsers && !isOptional,
        isInput: isCalledByUsers,
        isOfPort: isInPort,
      });
    });
    if (type) addTyped(`${path}, result`, path, type, { isInput: !isCalledByUsers });
    if (typeParameters) add(`${path}, type parameters`, path, typeParameters.map(textOf).join(', '));
  }

  function addMembers(
    owner: string,
    members: readonly (ts.TypeElement | ts.ClassElement)[],
    isInput: boolean,
    usersMake: boolean,
  ) {
    for (const member of members) {
      const flags = ts.getCombinedModifierFlags(member);
      let path = `${owner}.${flags & ts.ModifierFlags.Static ? 'static ' : ''}${ts.isSetAccessor(member) ? 'set ' : ''}${textOf(member.name) || 'constructor'}`;
      while (facts.has(path)) path += ' (overload)';
      const isOptional = 'questionToken' in member && member.questionToken !== undefined;
      // A readonly property is one that the library hands out, unless its object is an argument or a port.
      const more = {
        isOptional,
        isInput,
        isDemanded: usersMake && !isOptional && (isInput || isInPort || !(flags & ts.ModifierFlags.Readonly)),
      };
      if (ts.isPropertySignature(member) || ts.isPropertyDeclaration(member))
        addTyped(path, owner, member.type, more);
      else if (ts.isFunctionLike(member)) {
        add(
          path,
          owner,
          flags & ts.ModifierFlags.NonPublicAccessibilityModifier ? 'hidden' : 'a function',
          more,
        );
        addCall(path, member, true);
      }
    }
  }

  for (const node of source.statements) {
    isInPort = isDeclaration(node) && !handedOut.has(node.name.text);
    const declaration =
      ts.isVariableStatement(node) || ts.isFunctionDeclaration(node) || ts.isClassDeclaration(node);
    // A declaration that an export only refers to is in the report too, and cannot be imported.
    if (declaration && textOf(node).startsWith('export ')) {
      const name = textOf(
        ts.isVariableStatement(node) ? node.declarationList.declarations[0]?.name : node.name,
      );
      add(`the export of ${name}`, name, 'an export');
    }
    if (ts.isVariableStatement(node)) {
      for (const { name, type, initializer } of node.declarationList.declarations) {
        if (initializer) add(textOf(name), undefined, textOf(initializer));
        else addTyped(textOf(name), undefined, type, {});
      }
    } else if (ts.isTypeAliasDeclaration(node)) addTyped(`type ${node.name.text}`, undefined, node.type, {});
    else if (ts.isFunctionDeclaration(node)) {
      add(textOf(node.name), undefined, 'a function');
      addCall(textOf(node.name), node, true);
    } else if (ts.isInterfaceDeclaration(node) || ts.isClassDeclaration(node)) {
      const name = textOf(node.name);
      add(
        name,
        undefined,
        [
          ts.isClassDeclaration(node) ? 'a class' : 'an interface',
          ...(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Abstract ? ['that is abstract'] : []),
          ...[...(node.typeParameters ?? []), ...(node.heritageClauses ?? [])].map(textOf),
        ].join(' '),
      );
      addMembers(name, node.members, name.endsWith('Options'), ts.isInterfaceDeclaration(node));
    } else if (ts.isExportDeclaration(node) && node.exportClause && ts.isNamedExports(node.exportClause)) {
      for (const { name } of node.exportClause.elements) add(name.text, undefined, 'a re-export');
    }
  }
  return facts;
}

/** Compares the declarations' text. What it cannot prove harmless counts as breaking. */
export function diffApi(beforeReport: string, afterReport: string): Change[] {
  const before = factsOf(beforeReport);
  const after = factsOf(afterReport);
  const isTopmost = ({ parent }: Fact, other: Map<string, Fact>) => parent === undefined || other.has(parent);
  const changes: Change[] = [];
  for (const [path, old] of before) {
    const now = after.get(path);
    if (now) changes.push(...diffFacts(path, old, now));
    else if (isTopmost(old, after)) changes.push(breaking(`${path} is removed`));
  }
  for (const [path, now] of after) {
    if (!before.has(path) && isTopmost(now, before))
      changes.push(
        now.isDemanded
          ? breaking(`${path} is new and required, so old programs lack it`)
          : compatible(`${path} is new`),
      );
  }
  return changes;
}

function diffFacts(path: string, old: Fact, now: Fact): Change[] {
  const changes: Change[] = [];
  if (old.isOptional !== now.isOptional) {
    const isHarmless = now.isOptional ? now.isInput && !now.isOfPort : !now.isDemanded;
    changes.push(
      (isHarmless ? compatible : breaking)(`${path} is now ${now.isOptional ? 'optional' : 'required'}`),
    );
  }
  if (old.text === now.text) return changes;
  // Such a constant exists to rise. That the older versions still open is for the stored fixtures to show.
  if (/^[A-Z_]+_FORMAT_VERSION$/.test(path) && Number(now.text) > Number(old.text))
    return [compatible(`${path} has risen from ${old.text} to ${now.text}`)];
  const olds = old.text.split(' | ');
  const news = now.text.split(' | ');
  const added = news.filter((each) => !olds.includes(each));
  const keepsAll = olds.every((each) => news.includes(each));
  if (keepsAll && added.length === 0) return changes;
  const isHarmless = keepsAll && (now.isInput || added.every((each) => /^'[^']*'$/.test(each)));
  return [
    ...changes,
    isHarmless
      ? compatible(`${path} can now also be ${added.join(' or ')}`)
      : breaking(`${path} has changed from ${old.text} to ${now.text}`),
  ];
}

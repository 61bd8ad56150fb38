import ts from 'typescript';

type Declaration = ts.InterfaceDeclaration | ts.TypeAliasDeclaration;

export const isDeclaration = (node: ts.Node): node is Declaration =>
  ts.isInterfaceDeclaration(node) || ts.isTypeAliasDeclaration(node);

/**
 * The types that programs only ever receive, and so may gain members. Every other one is a port: a program implements
 * it, passes it in, or makes one in its tests. Such a type has a function, or is an argument, or is never handed out.
 */
export function handedOutOnly(source: ts.SourceFile): Set<string> {
  const declared = new Map(source.statements.filter(isDeclaration).map((node) => [node.name.text, node]));
  const hasFunction = (node: ts.Node): boolean =>
    ts.isFunctionLike(node) || (ts.forEachChild(node, hasFunction) ?? false);
  const outputs = new Set<string>();
  const inputs = new Set<string>();
  const follow = (node: ts.Node, found: Set<string>): void => {
    const named = ts.isIdentifier(node) ? declared.get(node.text) : undefined;
    if (named && !found.has(named.name.text)) {
      found.add(named.name.text);
      follow(named, hasFunction(named) ? inputs : found);
    }
    const isArgument = ts.isParameter(node);
    // What a callback is given is handed out.
    const next = !isArgument
      ? found
      : found === inputs && ts.isFunctionTypeNode(node.parent)
        ? outputs
        : inputs;
    ts.forEachChild(node, (child) => follow(child, next));
  };
  for (const node of source.statements) if (!isDeclaration(node)) follow(node, outputs);
  return new Set([...outputs].filter((name) => !inputs.has(name)));
}

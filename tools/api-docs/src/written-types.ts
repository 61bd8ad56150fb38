import { Converter, ReflectionKind, type Context, type Reflection, type SomeType } from 'typedoc';
import ts from 'typescript';

/**
 * Shows the types of parameters, results and properties as they are written. TypeDoc asks the type checker, which
 * has forgotten the name of a type that comes from a schema, and would spell out its fields at every use.
 */
export function showTypesAsWritten(converter: Converter): void {
  converter.on(Converter.EVENT_CREATE_SIGNATURE, (context, signature, declaration) => {
    if (!declaration || ts.isJSDocSignature(declaration)) return;
    replaceType(context, signature, declaration.type);
    for (const [index, parameter] of (signature.parameters ?? []).entries())
      replaceType(context.withScope(signature), parameter, declaration.parameters[index]?.type);
  });
  converter.on(Converter.EVENT_CREATE_DECLARATION, (context, member) => {
    if (!member.parent?.kindOf([ReflectionKind.Class, ReflectionKind.Interface])) return;
    const declaration = context.getSymbolFromReflection(member)?.declarations?.[0];
    if (declaration && (ts.isPropertySignature(declaration) || ts.isPropertyDeclaration(declaration)))
      replaceType(context, member, declaration.type);
  });
}

function replaceType(
  context: Context,
  owner: Reflection & { type?: SomeType },
  node: ts.TypeNode | undefined,
): void {
  if (!node) return;
  context.project.removeTypeReflections(owner.type);
  owner.type = context.converter.convertType(context.withScope(owner), node);
}

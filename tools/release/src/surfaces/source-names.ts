// The stable names that are spread through the source: log kinds, error codes and environment variables.
import ts from 'typescript';

const LOG_KIND = /^[a-z\d_*]+([._][a-z\d_*]+)+$/;
const CODE = /^[a-z]+(_[a-z]+)*$/;
const VARIABLE = /^COMPANION_[A-Z_]*[A-Z]$/;

/**
 * A line for each such name in one file. A log kind is what is passed as `kind`, just before a `msg` or a `message`,
 * or to a constructor. A code is what is passed or set as `code`. `*` stands for a part that comes from elsewhere.
 */
export function listNames(file: ts.SourceFile, checker: ts.TypeChecker): string[] {
  const lines: string[] = [];
  const addCodes = (node: ts.Expression) =>
    lines.push(...valuesOf(node, checker).flatMap((code) => (CODE.test(code) ? `the code ${code}` : [])));
  const visit = (node: ts.Node): void => {
    if (isVariable(node)) lines.push(`the variable ${node.text}`);
    if (ts.isPropertyAssignment(node) && node.name.getText() === 'code') addCodes(node.initializer);
    if ((ts.isCallExpression(node) || ts.isNewExpression(node)) && mayPassName(node)) {
      const signature = checker.getResolvedSignature(node);
      const isOwn = signature?.declaration?.getSourceFile().fileName.includes('/node_modules/') === false;
      const names = isOwn ? signature.parameters.map(({ name }) => name) : [];
      const [kind, code] = ['kind', 'code'].map((name) => node.arguments?.[names.indexOf(name)]);
      const isLog =
        ts.isNewExpression(node) || /^(msg|message)$/.test(names[names.indexOf('kind') + 1] ?? '');
      if (code) addCodes(code);
      if (kind && isLog) lines.push(...logKindsOf(kind, checker).map((each) => `the log kind ${each}`));
    }
    ts.forEachChild(node, visit);
  };
  visit(file);
  return lines;
}

const isVariable = (node: ts.Node): node is ts.StringLiteral | ts.Identifier =>
  (ts.isStringLiteral(node) ||
    (ts.isIdentifier(node) &&
      (ts.isPropertyAccessExpression(node.parent) || ts.isPropertyAssignment(node.parent)) &&
      node.parent.name === node)) &&
  VARIABLE.test(node.text);

/** Resolving every call's signature would be slow. */
const mayPassName = (call: ts.CallExpression | ts.NewExpression) =>
  /(log|debug|info|warn|error|report)$/i.test(call.expression.getText()) ||
  call.arguments?.some(mayBeName) === true;

const mayBeName = (node: ts.Expression) =>
  ts.isStringLiteralLike(node) ||
  ts.isTemplateExpression(node) ||
  ts.isConditionalExpression(node) ||
  ts.isElementAccessExpression(node) ||
  /^[\w.#]*(kind|code)$/i.test(node.getText());

function logKindsOf(node: ts.Expression, checker: ts.TypeChecker): string[] {
  const values = valuesOf(node, checker);
  // A `kind` that is only passed on is listed where it is given.
  if (values.includes('*') && !/^\.\.\.|kind$/.test(node.getText())) {
    const { fileName } = node.getSourceFile();
    throw new Error(
      `${fileName}: the review cannot tell which log kinds ${node.getText()} is. Give it a literal type.`,
    );
  }
  return values.filter((each) => LOG_KIND.test(each));
}

/** Every string that the expression can be. */
function valuesOf(node: ts.Expression, checker: ts.TypeChecker): string[] {
  if (ts.isStringLiteralLike(node)) return [node.text];
  if (ts.isTemplateExpression(node)) {
    return node.templateSpans.reduce(
      (starts, { expression, literal }) =>
        valuesOf(expression, checker).flatMap((value) => starts.map((start) => start + value + literal.text)),
      [node.head.text],
    );
  }
  if (ts.isConditionalExpression(node))
    return [node.whenTrue, node.whenFalse].flatMap((each) => valuesOf(each, checker));
  const type = checker.getTypeAtLocation(node);
  return (type.isUnion() ? type.types : [type]).flatMap((each) => {
    if (each.isStringLiteral()) return each.value;
    return each.flags & ts.TypeFlags.String ? '*' : [];
  });
}

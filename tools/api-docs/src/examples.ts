import { join } from 'node:path';
import { ReflectionKind, type CommentTag, type ProjectReflection } from 'typedoc';
import ts from 'typescript';

interface Example {
  /** The entry point or export whose comment it is in. */
  readonly owner: string;
  readonly code: string;
}

const TYPESCRIPT_BLOCK = /^```ts\n([^]*)```$/;

/** Returns a message for each entry point without an `@example`, and for each example that does not compile. */
export function checkExamples(
  project: ProjectReflection,
  root: string,
  options: ts.CompilerOptions,
): string[] {
  const problems = project
    .getChildrenByKind(ReflectionKind.Module)
    .filter(({ comment }) => !comment?.getTag('@example'))
    .map(({ name }) => `${name} has no @example. Add one to its entry file's @packageDocumentation comment.`);
  const examples: Example[] = [];
  for (const reflection of Object.values(project.reflections)) {
    const owner = reflection.getFriendlyFullName();
    for (const tag of reflection.comment?.getTags('@example') ?? []) {
      const blocks = typescriptBlocks(tag);
      if (blocks.length === 0)
        problems.push(`An @example of ${owner} has no \`\`\`ts block. Put its code in one.`);
      examples.push(...blocks.map((code) => ({ owner, code })));
    }
  }
  return [...problems, ...typeErrors(examples, root, options)];
}

const typescriptBlocks = ({ content }: CommentTag): string[] =>
  content.flatMap(({ text }) => TYPESCRIPT_BLOCK.exec(text)?.[1] ?? []);

/** Each example is a module in memory, placed in the root, so that it imports the built packages as users do. */
function typeErrors(examples: readonly Example[], root: string, options: ts.CompilerOptions): string[] {
  const files = new Map(examples.map((example, index) => [join(root, `example-${index}.mts`), example]));
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => files.get(path)?.code ?? ts.sys.readFile(path);
  const program = ts.createProgram([...files.keys()], options, host);
  return ts.getPreEmitDiagnostics(program).map(({ file, start = 0, messageText }) => {
    const message = ts.flattenDiagnosticMessageText(messageText, '\n');
    const example = file && files.get(file.fileName);
    if (!example) return `The examples cannot be compiled: ${message}`;
    const { line } = file.getLineAndCharacterOfPosition(start);
    return `An @example of ${example.owner}, line ${line + 1}: ${message}\n    ${example.code.split('\n')[line] ?? ''}`;
  });
}

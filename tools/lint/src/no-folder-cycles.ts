// Rules for cycles between files miss these, and dependency-cruiser misses those that pass through subfolders.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import type { Rule } from 'eslint';
import ts from 'typescript';

const SOURCE = /(?<!\.test|\.fixture)\.ts$/;

/** An import, between the two entries of one folder's listing that hold its ends. A folder's name ends in a slash. */
interface Edge {
  readonly from: string;
  readonly to: string;
  readonly position: number;
}

/** Type-only and dynamic imports count too. `file` is relative to the package's `src`. */
function edgesOf(file: string, text: string): Edge[] {
  const imports = ts.preProcessFile(text).importedFiles.filter(({ fileName }) => fileName.startsWith('.'));
  return imports.map(({ fileName, pos }) => {
    const target = join(dirname(file), fileName).replace(/\.js$/, '.ts');
    const depth = file.split(sep).findIndex((name, index) => name !== target.split(sep)[index]);
    const entryOf = (path: string) => path.split(/(?<=\/)/, depth + 1).join('');
    return { from: entryOf(file), to: entryOf(target), position: pos };
  });
}

/** The shortest way, with both ends. */
function findPath(edges: readonly Edge[], from: string, to: string): string[] | undefined {
  const paths = new Map([[from, [from]]]);
  for (const [entry, path] of paths)
    for (const edge of edges)
      if (edge.from === entry && !paths.has(edge.to)) paths.set(edge.to, [...path, edge.to]);
  return paths.get(to);
}

/** Within each folder, imports between its subfolders, and between a subfolder and a loose file, run one way. */
export const noFolderCycles: Rule.RuleModule = {
  meta: {
    type: 'problem',
    messages: {
      cycle:
        'This import is part of a cycle between folders: {{cycle}}. Move what they share to where both may import it.',
    },
  },
  create: (context) => ({
    Program() {
      const { filename, sourceCode } = context;
      const root = /^.*\/src\//.exec(filename)?.[0];
      if (root === undefined) return;
      const file = relative(root, filename);
      const own = edgesOf(file, sourceCode.text);
      const others = readdirSync(root, { recursive: true, encoding: 'utf8' })
        .filter((each) => SOURCE.test(each) && each !== file)
        .flatMap((each) => edgesOf(each, readFileSync(join(root, each), 'utf8')));
      for (const { from, to, position } of own) {
        const back = from.endsWith(sep) || to.endsWith(sep) ? findPath(others, to, from) : undefined;
        const loc = sourceCode.getLocFromIndex(position);
        if (back) context.report({ loc, messageId: 'cycle', data: { cycle: [from, ...back].join(' → ') } });
      }
    },
  }),
};

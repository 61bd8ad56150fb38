// Lists what a C or C++ header declares. Not public: names that end in "_", `namespace detail`, and private members.

interface Statement {
  readonly head: string;
  /** What is between its braces. */
  readonly body?: string;
}

const squeezed = (text: string) => text.replace(/\s+/g, ' ').replace(/\( /g, '(').trim();

/** Braces inside parentheses, as in a default argument, belong to the head. */
function statementsOf(text: string): Statement[] {
  const statements: Statement[] = [];
  let start = 0;
  let bodyStart = 0;
  let parentheses = 0;
  let braces = 0;
  for (const { 0: sign, index } of text.matchAll(/[(){};]/g)) {
    if (sign === '(' || sign === ')') parentheses += sign === '(' ? 1 : -1;
    else if (parentheses > 0) continue;
    else if (sign === '{') {
      if (braces === 0) bodyStart = index;
      braces++;
    } else if (sign === '}' || sign === ';') {
      if (sign === '}') braces--;
      if (braces !== 0) continue;
      const body = sign === '}' && { body: text.slice(bodyStart + 1, index) };
      statements.push({ head: squeezed(text.slice(start, body ? bodyStart : index)), ...body });
      start = index + 1;
    }
  }
  return statements;
}

const isHidden = (head: string) =>
  /\w_\s*($|[(<=:])/.test(head.replace(/\(\*(\w+)\)/, '$1').replace(/\([^]*/, '(')) ||
  head === 'namespace detail';

function listScope(text: string, scope: string, isPublic: boolean, isStruct: boolean): string[] {
  let members = 0;
  return statementsOf(text).flatMap(({ head: labelled, body }) => {
    const [, access, head = ''] = /^(?:(public|protected|private): ?)?(.*)$/.exec(labelled) ?? [];
    if (access !== undefined) isPublic = access === 'public';
    // What follows a typedef's closing brace only repeats its name.
    if (!isPublic || /^\w*$/.test(head) || isHidden(head)) return [];
    const isData = isStruct && !head.includes('(');
    if (isData) members++;
    const line = `${scope}${isData ? `member ${members} is ` : ''}${head}`;
    if (body === undefined || head.includes('(')) return [line];
    if (/^(extern|namespace) /.test(head))
      return listScope(body, head.startsWith('extern') ? scope : `${line}: `, true, false);
    if (/\benum\b/.test(head)) return body.split(',').map((item) => `${line}: ${squeezed(item)}`);
    const [, keyword, name = ''] = /.*\b(struct|class) (\w+)/.exec(head) ?? [];
    const isPlain = keyword === 'struct';
    return [line, ...listScope(body, `${scope}${name}: `, isPlain, isPlain)];
  });
}

export function listHeader(source: string): string[] {
  const text = source.replace(/\/\*[^]*?\*\/|\/\/.*/g, '').replace(/\\\n/g, '');
  const macros = [...text.matchAll(/^#define (\w*[^\W_])\(([^)]*)\)/gm)].map(([line]) => line);
  const includes = text.match(/^#include ".*/gm) ?? [];
  return [...includes, ...macros, ...listScope(text.replace(/^#.*/gm, ''), '', true, false)];
}

/** What to do about a user's file that cannot be imported, to follow the error's own message. Empty for other errors. */
export function importAdvice(error: unknown): string {
  if (!(error instanceof Error)) return '';
  const code = String((error as NodeJS.ErrnoException).code);
  const isTypeScript =
    /TYPESCRIPT|TYPE_STRIPPING/.test(code) ||
    (code === 'ERR_UNKNOWN_FILE_EXTENSION' && /"\.[cm]?tsx?"/.test(error.message));
  if (isTypeScript)
    return '. This Node cannot run that TypeScript: compile it to JavaScript, with tsc for example, and name the .js file';
  if (code === 'ERR_MODULE_NOT_FOUND')
    return /Cannot find package/.test(error.message)
      ? ". Packages are looked for in a node_modules folder beside the module's file, or above it"
      : '. An import names a file with its ending, and TypeScript must be compiled first';
  return error instanceof SyntaxError && /'export'|import statement/.test(error.message)
    ? '. It must be an ES module: name it .mjs'
    : '';
}

import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { Html, markup } from './html.js';

const read = (path: string | URL) => readFile(path, 'utf8');
const readUplot = (name: string) => read(createRequire(import.meta.url).resolve(`uplot/dist/${name}`));

/** The compiled modules of `src/web` as one script. They share its scope, so their top-level names must differ. */
async function link(name: string, linked = new Set<string>()): Promise<string> {
  if (linked.has(name)) return '';
  linked.add(name);
  const source = await read(new URL(`../../dist/web/${name}`, import.meta.url));
  const imports = /^import .* from '\.\/(.+)';$/gm;
  let script = '';
  for (const [, imported = ''] of source.matchAll(imports)) script += await link(imported, linked);
  return script + source.replace(imports, '').replace(/^export (\{\};)?/gm, '');
}

export interface PageParts {
  readonly title: string;
  readonly body: Html;
  /** A module in `src/web`. */
  readonly entry: string;
  /** The script finds it in `#data`. */
  readonly data?: unknown;
}

/** One file that loads nothing else. Its policy lets only its own script run. */
export async function buildDocument({ title, body, entry, data = null }: PageParts): Promise<string> {
  const script = `${await readUplot('uPlot.iife.min.js')}\n{\n${await link(entry)}}`;
  const style =
    (await readUplot('uPlot.min.css')) + (await read(new URL('../../assets/page.css', import.meta.url)));
  const hash = createHash('sha256').update(script).digest('base64');
  const policy = `default-src 'none'; script-src 'sha256-${hash}'; style-src 'unsafe-inline'; connect-src 'self'; img-src data:; base-uri 'none'`;
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<link rel="icon" href="data:,">
<title>${title}</title>
<style>${new Html(style)}</style>
</head>
<body>
${body}
<script type="application/json" id="data">${new Html(JSON.stringify(data).replaceAll('<', '\\u003c'))}</script>
<script type="module">${new Html(script)}</script>
</body>
</html>
`.text;
}

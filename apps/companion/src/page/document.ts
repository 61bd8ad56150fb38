import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { Html, markup } from './html.js';

const read = (specifier: string) => readFile(new URL(import.meta.resolve(specifier)), 'utf8');

export interface PageParts {
  readonly title: string;
  readonly body: Html;
  /** A script in `dist/web`. */
  readonly entry: string;
  /** The script finds it in `#data`. */
  readonly data?: unknown;
}

/** One file that loads nothing else. Its policy lets only its own script run. */
export async function buildDocument({ title, body, entry, data = null }: PageParts): Promise<string> {
  const script = `${await read('uplot/dist/uPlot.iife.min.js')}\n${await read(`#package/dist/web/${entry}`)}`;
  const style = (await read('uplot/dist/uPlot.min.css')) + (await read('#package/assets/page.css'));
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

import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildReference } from './reference.js';

const OUT_DIR = 'build/api';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const problems = await buildReference(root, join(root, OUT_DIR), join(root, 'tools/api-docs/front-page.md'));
for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exitCode = 1;
else console.log(`The API reference is in ${OUT_DIR}/index.html.`);

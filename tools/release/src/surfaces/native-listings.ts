import { execFileSync } from 'node:child_process';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { listHeader } from './header-listing.js';
import { LISTING, listingOf } from '../listing.js';
import { readFiles, type Files } from '../proto.js';

const LIST_PYTHON = fileURLToPath(import.meta.resolve('#package/python/list_api.py'));
const WORKER_HELPER = 'libs/worker-supervisor/python/flight_companion.py';

/** The APIs of the C and Python clients, and of the workers' Python helper. */
export function nativeListings(root: string): Files {
  const headers = Object.entries(readFiles(root, 'libs/fdr-client-c/include')).map(
    ([path, text]): [string, string] => [
      `libs/fdr-client-c/api/${basename(path)}${LISTING}`,
      listingOf(listHeader(text)),
    ],
  );
  const python = (...paths: string[]) =>
    execFileSync('python3', [LIST_PYTHON, ...paths.map((path) => join(root, path))], { encoding: 'utf8' });
  return {
    ...Object.fromEntries(headers),
    [`libs/fdr-client-python/api/flight_companion${LISTING}`]: python(
      WORKER_HELPER,
      'libs/fdr-client-python',
    ),
    [`libs/worker-supervisor/api/flight_companion${LISTING}`]: python(WORKER_HELPER),
  };
}

// For the companion's report. Not a public API: it may change in any release.
import type { Manifest } from '@flight-companion/contracts';
import { realDisk } from './disk.js';
import { tryReadManifest } from './flight/manifest-file.js';

export { readBlocks } from './reading/blocks.js';
export type { Message } from './reading/messages.js';

/** Undefined for a lone file, and for a manifest that is missing or damaged. */
export const manifestOf = (path: string): Manifest | undefined =>
  realDisk.sizeOf(path) === undefined ? tryReadManifest(realDisk, path) : undefined;

// For the companion. Not a public API: it may change in any release.
export { realDisk } from './disk.js';
export { armingAfter, armingOfManifest, isNeverArmed, stateTimeS, unheardS } from './flight/arming.js';
export type { Arming } from './flight/arming.js';
export { endingOf, isOfEnding, isSealedInItsBoot } from './flight/ending.js';
export type { Ending } from './flight/ending.js';
export { flightFolders } from './flight/folders.js';
export type { Message } from './flight/messages.js';
export { flightName, flightNumberOf, isOwnEntry } from './flight/names.js';
export { originNsOf, shiftedTime } from './flight/true-time.js';
export { readBlocks } from './reading/blocks.js';
export type { ChunkFacts } from './reading/chunk-choice.js';
export { describeFlight, isHeld, manifestOf } from './reading/catalog.js';
export { describeGaps, describeLosses, DropCounter } from './reading/losses.js';
export { nextStartOf } from './reading/next-start.js';
export { overviewOf } from './reading/overview.js';
export { LatchedFilter } from './reading/repeats.js';
export { declaredMountPoint, isUnmounted, mountPointOf } from './recorder/mounts.js';
export { presumedEnding } from './recovery/presumed-ending.js';

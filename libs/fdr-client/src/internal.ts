// The recorder's side of a ring, for fdr-store and the companion. Not public: it may change in any release.
export { ByteWriter } from './codec/byte-writer.js';
export { DEFAULT_CAPACITY } from './options.js';
export type { DescribedKind } from './ring/described-kind.js';
export { hasUnreleased, listRings, RingFile, stopProducerOf } from './ring/file.js';
export {
  DATA_OFFSET,
  DRAFT_SUFFIX,
  OWNER_BYTE,
  RECORDER_PRODUCER_ID,
  RingDamage,
  WAKE_GAP_NS,
} from './ring-format.js';
export { openRings } from './ring/orphans.js';
export { RingReader } from './ring/reader.js';
export { MAX_RINGS } from './ring/watch.js';
export { openShared, prepareRuntimeDir, runtimeDirError } from './runtime-dir.js';
export { releaseSnapshotted, snapshotRing } from './ring/snapshot.js';

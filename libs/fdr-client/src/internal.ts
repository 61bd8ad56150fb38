// The recorder's side of a ring, for @flight-companion/fdr-store. Not public: it may change in any release.
export { ByteWriter } from './codec/byte-writer.js';
export { bootId, tryFlock, tryLockByte, unlockByte } from './linux.js';
export type { DescribedKind } from './ring/described-kind.js';
export { hasUnreleased, listRings, OWNER_BYTE, RingFile } from './ring/file.js';
export { RECORDER_PRODUCER_ID, RingDamage } from './ring-format.js';
export { RingReader } from './ring/reader.js';
export { MAX_RINGS } from './ring/watch.js';
export { prepareRuntimeDir, runtimeDirError } from './runtime-dir.js';
export { releaseSnapshotted, snapshotRing } from './ring/snapshot.js';

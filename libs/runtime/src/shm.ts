// What it takes to share memory with other processes. An entry of its own, because it needs koffi.
export { attempt } from './attempt.js';
export {
  createMemoryFile,
  isByteLocked,
  mapFile,
  reserve,
  tryFlock,
  tryLockByte,
  tryPreallocate,
  unlockByte,
} from './linux.js';
export type { Mapping } from './linux.js';
export { addressSpaceLimit, bootId, clockOffsetNs, UNKNOWN_BOOT } from './proc.js';
export {
  hasRecorder,
  isPrivateTo,
  ownUid,
  privateDir,
  RECORDER_LOCK,
  resolveProducerDir,
  resolveRuntimeDir,
  SERVICE_DIR,
  SERVICE_DIR_RULE,
} from './runtime-dir.js';

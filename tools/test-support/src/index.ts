export { tempCgroup } from './cgroup.js';
export { compileModule } from './compile.js';
export { removeTree, runtimeDir, tempDir, thermalFiles, writeTree } from './folders.js';
export { ManualClock, openManualClock } from './manual-clock.js';
export { memoryLogger } from './memory-logger.js';
export {
  childrenOf,
  childRunning,
  crashOnSignal,
  isAlive,
  REPOSITORY,
  runScript,
  TestProcess,
} from './processes.js';
export { DiskImage, fillDisk, keepDiskFull, mountExt4, mountFaulty, mountTmpfs } from './disks.js';
export { cgroupMount, PYTHON, systemTest } from './system.js';
export { seededRandom, waitFor } from './waiting.js';
export { badLink } from './bad-link.js';
export { freePort, namespacePair, startNats } from './network.js';
export { KernelLogFile } from './kernel-log.js';
export { limitMemory } from './memory-limit.js';

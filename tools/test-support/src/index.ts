export { runtimeDir, tempDir, thermalFiles, writeTree } from './folders.js';
export { ManualClock } from './manual-clock.js';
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
export { fillDisk, mountExt4, mountFaulty, mountTmpfs, systemTest } from './system.js';
export { seededRandom, waitFor } from './waiting.js';
export { cuttableProxy, freePort, namespacePair, startNats } from './network.js';

import { hasRecorder } from '@flight-companion/fdr-client/internal';
import { askSocket } from './socket.js';

/** The socket answers while the recorder is being restarted, and the lock is held before there is a socket. */
export const isCompanionRunning = async (runtimeDir: string): Promise<boolean> =>
  hasRecorder(runtimeDir) || (await askSocket(runtimeDir).catch(() => '')) !== '';

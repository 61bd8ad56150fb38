import { CompanionStatus, compileValidator } from '@flight-companion/contracts';
import { hasRecorder } from '@flight-companion/runtime/shm';
import { askSocket } from './socket.js';

/** The socket answers while the recorder is being restarted, and the lock is held before there is a socket. */
export const isCompanionRunning = async (runtimeDir: string): Promise<boolean> =>
  hasRecorder(runtimeDir) || (await askSocket(runtimeDir).catch(() => '')) !== '';

/** Undefined if no companion answers this user with a status. */
export async function askStatus(runtimeDir: string): Promise<CompanionStatus | undefined> {
  try {
    return compileValidator(CompanionStatus).parse(JSON.parse(await askSocket(runtimeDir)), 'The status');
  } catch {
    return undefined;
  }
}

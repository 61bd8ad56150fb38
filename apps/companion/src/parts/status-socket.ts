import { errorMessage } from '@flight-companion/contracts';
import { serveSocket } from '../status/socket.js';
import type { Part, PartContext } from './context.js';

/** Whatever fails here costs a warning, and never the flight. */
export function startStatusSocket({ logger, recorder, statusNow }: PartContext): Part {
  const started = serveSocket(recorder.runtimeDir, statusNow).catch((error: unknown) =>
    logger.warn(
      'companion.no_status_socket',
      `"companion status" needs --http in this flight: ${errorMessage(error)}.`,
    ),
  );
  return { started, stop: async () => void (await started)?.close() };
}

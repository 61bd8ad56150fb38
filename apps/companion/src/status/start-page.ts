import { errorCode, errorMessage, type CompanionStatus } from '@flight-companion/contracts';
import type { RunContext } from '../run/parts.js';
import { parseListen } from './address.js';
import { serveSocket } from './socket.js';

/** Returns the page's address. Whatever fails here costs a warning, and never the flight. */
export async function startStatusPage(
  { config, logger, recorder, shutdown }: RunContext,
  statusNow: () => CompanionStatus,
): Promise<string | null> {
  try {
    const socket = await serveSocket(recorder.runtimeDir, statusNow);
    shutdown.add('The status socket', 100, () => void socket.close());
  } catch (error) {
    logger.warn(
      'companion.no_status_socket',
      `"companion status" needs --http in this flight: ${errorMessage(error)}.`,
    );
  }
  const address = parseListen(config.http.listen);
  if (!address) return null;
  try {
    const server = await (await import('./server.js')).serveStatus(config.http, address, statusNow);
    shutdown.add('The status page', 300, () => server.close());
    return server.url;
  } catch (error) {
    const cause = errorCode(error) === 'EADDRINUSE' ? `${config.http.listen} is in use` : errorMessage(error);
    logger.warn(
      'companion.no_status_page',
      `The flight goes on without its status page: ${cause}. Choose another address with --http.`,
      { code: errorCode(error) ?? null },
    );
    return null;
  }
}

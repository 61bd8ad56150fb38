import { errorCode, errorMessage } from '@flight-companion/contracts';
import { parseListen } from '../config/listen-address.js';
import type { StatusServer } from '../status/server.js';
import type { Part, PartContext } from './context.js';

/** Whatever fails here costs a warning, and never the flight. */
export function startStatusPage({
  config,
  logger,
  statusNow,
}: PartContext): (Part & { url: () => string | undefined }) | undefined {
  const address = parseListen(config.http.listen);
  if (!address) return undefined;
  let server: StatusServer | undefined;
  const started = import('../status/server.js')
    .then(async ({ serveStatus }) => {
      server = await serveStatus(config.http, address, statusNow);
    })
    .catch((error: unknown) => {
      const cause =
        errorCode(error) === 'EADDRINUSE' ? `${config.http.listen} is in use` : errorMessage(error);
      logger.warn(
        'companion.no_status_page',
        `The flight goes on without its status page: ${cause}. Choose another address with --http.`,
        { code: errorCode(error) ?? null },
      );
    });
  return { started, url: () => server?.url, stop: () => server?.close() };
}

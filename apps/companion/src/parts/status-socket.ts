import { errorMessage } from '@flight-companion/contracts';
import { repeatEvery } from '@flight-companion/runtime';
import { hasSocket, serveSocket } from '../status/socket.js';
import type { Part, PartContext } from './context.js';

const CHECK_PERIOD_MS = 2000;

/** Whatever fails here costs a warning, and never the flight. */
export function startStatusSocket({ logger, recorder, statusNow }: PartContext): Part {
  const serve = () => serveSocket(recorder.runtimeDir, statusNow);
  let serving = serve().catch((error: unknown) =>
    logger.warn(
      'companion.no_status_socket',
      `"companion status" needs --http in this flight: ${errorMessage(error)}.`,
    ),
  );
  // The socket goes with the runtime directory, which the recorder makes again. Until then, this fails.
  const endChecks = repeatEvery(CHECK_PERIOD_MS, () => {
    if (!hasSocket(recorder.runtimeDir))
      serving = serving
        .then((server) => {
          server?.close();
          return serve();
        })
        .catch(() => undefined);
  });
  return {
    started: serving,
    async stop() {
      endChecks();
      (await serving)?.close();
    },
  };
}

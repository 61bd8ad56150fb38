import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorMessage } from '@flight-companion/contracts';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import type { Part, PartContext } from './context.js';

const STEP_MS = 200;
/** The simulated tree also stands in for the board's /etc and /var. */
const POWER_MODE = {
  'var/lib/nvpmodel/status': 'pmode:0001',
  'etc/nvpmodel.conf': '< POWER_MODEL ID=1 NAME=25W >',
};

/** Lays a simulated Orin in the runtime directory, and moves it through its cycle. */
export function startSimulation({
  flags,
  recorder,
  logger,
}: PartContext): (Part & { sysfsRoot: string }) | undefined {
  if (!flags.simulate) return undefined;
  const sysfsRoot = join(recorder.runtimeDir, 'simulated-orin');
  const startedMs = performance.now();
  let board: SimulatedOrin | undefined;
  let isFailing = false;
  const step = () => {
    try {
      board ??= layBoard(sysfsRoot);
      board.setElapsed((performance.now() - startedMs) / 1000);
      isFailing = false;
    } catch (error) {
      if (!isFailing)
        logger.error(
          'companion.simulation_failed',
          `The simulated board stands still: ${errorMessage(error)}`,
        );
      isFailing = true;
    }
  };
  step();
  const timer = setInterval(step, STEP_MS);
  logger.info(
    'companion.simulating',
    'The board is simulated. It throttles 6 s from now, for 4 s, and again every 20 s.',
  );
  return {
    sysfsRoot,
    stop() {
      clearInterval(timer);
      rmSync(sysfsRoot, { recursive: true, force: true });
    },
  };
}

function layBoard(root: string): SimulatedOrin {
  const board = new SimulatedOrin(root);
  for (const [name, text] of Object.entries(POWER_MODE)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), `${text}\n`);
  }
  return board;
}

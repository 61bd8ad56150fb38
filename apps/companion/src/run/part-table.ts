import { startAutopilot } from '../parts/autopilot/part.js';
import type { StartPart } from '../parts/context.js';
import { startFleet } from '../parts/fleet/part.js';
import { startHosting } from '../parts/hosting/part.js';
import { startLink } from '../parts/link/part.js';
import { startModules } from '../parts/modules/part.js';
import { startProcessors } from '../parts/processors/part.js';
import { startSaturation } from '../parts/saturation.js';
import { startSimulation } from '../parts/simulation.js';
import { startStatusPage } from '../parts/status-page.js';
import { startStatusSocket } from '../parts/status-socket.js';
import { startStrayRings } from '../parts/stray-rings.js';
import { startThermal } from '../parts/thermal.js';
import { startVitals } from '../parts/vitals.js';
import { startWorkers } from '../parts/workers/part.js';

export interface PartRow {
  /** For the log, when it does not stop. */
  readonly name: string;
  readonly start: StartPart;
  /** How long the shutdown waits for its `stop`, and then goes on without it. */
  readonly limitMs: number;
  /** How much of that it may give to what it hosts, before it gives that up. Default: all of it. */
  readonly graceMs?: number;
}

/**
 * The parts start from the top, each stage once the one before has started, and stop from the bottom.
 * The rows of one stage start, and stop, side by side. All of them must stop within `SHUTDOWN.partsStoppedMs`,
 * and a part's `extraStopMs`.
 */
export const PARTS: readonly (readonly PartRow[])[] = [
  [{ name: 'The simulation', start: startSimulation, limitMs: 500 }],
  [
    { name: 'The thermal publisher', start: startThermal, limitMs: 1400 },
    { name: 'The vitals', start: startVitals, limitMs: 700 },
  ],
  [{ name: 'The saturation monitor', start: startSaturation, limitMs: 500 }],
  [
    { name: 'The link monitor', start: startLink, limitMs: 300 },
    { name: 'The autopilot link', start: startAutopilot, limitMs: 900 },
  ],
  [
    { name: 'The search for stray rings', start: startStrayRings, limitMs: 100 },
    { name: 'The status socket', start: startStatusSocket, limitMs: 100 },
    { name: "The modules' process", start: startHosting, limitMs: 400 },
  ],
  [{ name: 'The status page', start: startStatusPage, limitMs: 300 }],
  [{ name: 'The uplink', start: startFleet, limitMs: 700, graceMs: 400 }],
  [{ name: 'The processors', start: startProcessors, limitMs: 1300, graceMs: 1000 }],
  [
    { name: 'The modules', start: startModules, limitMs: 5200, graceMs: 5000 },
    // 4 s for the workers, and the rest for SIGKILL and the run database. Longer timeouts add to it.
    { name: 'The workers', start: startWorkers, limitMs: 5800 },
  ],
];

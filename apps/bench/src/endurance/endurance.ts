import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { CompanionStatus } from '@flight-companion/contracts';
import { runCompanion } from '../companion-run.js';
import type { Bench } from '../figure.js';
import { processTree, privateMegabytes } from '../processes.js';
import { percentile } from '../timing.js';
import { inWorkspace } from '../workspace.js';
import { startFleetServer, startUpstream } from './servers.js';

const MINUTES = 60;
const SAMPLES = 360;
const script = (name: string) =>
  JSON.stringify(fileURLToPath(import.meta.resolve(`#package/dist/${name}.js`)));

const configFor = (linkUrl: string, fleetUrl: string | undefined) => `
[fdr]
segment_max_age_s = 60
[link]
targets = ["${linkUrl}"]
${fleetUrl === undefined ? '' : `[fleet]\nurls = ["${fleetUrl}"]\nvehicle_id = "bench"`}
[[processors]]
name = "echo"
path = ${script('models/echo')}
[[modules]]
name = "navigation"
path = ${script('endurance/module')}
[[workers]]
name = "steps"
handshake = false
command = [${JSON.stringify(process.execPath)}, ${script('benches/step-printer')}, "1e9", "200"]
`;

export const enduranceBench: Bench = {
  name: 'endurance',
  isSlow: true,
  run: (scale) =>
    inWorkspace(async (workspace) => {
      const minutes = MINUTES * Math.min(1, scale);
      const upstream = await startUpstream();
      const fleet = await startFleetServer(join(workspace.flightsDir, 'server'));
      const run = await runCompanion(
        workspace,
        ['--simulate', '--http', '127.0.0.1:0'],
        configFor(upstream.url, fleet?.url),
      );
      const page = new AbortController();
      try {
        const get = (path: string) => fetch(`${run.httpUrl ?? ''}${path}`, { signal: page.signal });
        void (await get('/api/events')).body?.pipeTo(new WritableStream()).catch(() => undefined);
        const samplesMb: number[] = [];
        while (samplesMb.length < SAMPLES) {
          await sleep((minutes * 60_000) / SAMPLES);
          await (await get('/metrics')).text();
          samplesMb.push(privateMegabytes(processTree(run.pid)));
        }
        const { recorder, workers, processors, link } = (await (
          await get('/api/status')
        ).json()) as CompanionStatus;
        const lost = recorder.producers.reduce((sum, { dropped, refused }) => sum + dropped + refused, 0);
        const isSound =
          recorder.is_recording &&
          lost === 0 &&
          workers[0]?.state === 'EXEC' &&
          processors[0]?.is_healthy === true;
        const sixths = [0, 1, 2, 3, 4, 5].map((sixth) =>
          percentile(samplesMb.slice((sixth * SAMPLES) / 6, ((sixth + 1) * SAMPLES) / 6), 0.5),
        );
        const work = `${processors[0]?.completed ?? 0} inferences recorded, ${workers[0]?.steps ?? 0} steps, ${link.transitions} link transitions, ${lost} records lost`;
        return [
          {
            name: 'memory at the end of a soak / after its warm-up',
            value: isSound ? (sixths[5] ?? NaN) / (sixths[1] ?? NaN) : NaN,
            unit: 'x',
            target: { at_most: 1.05 },
            method: `${minutes} min with every part running${fleet ? '' : ' but the fleet (nats-server is not installed)'}; private memory of all processes, by sixths: ${sixths.map((mb) => mb.toFixed(0)).join(', ')} MB; ${work}`,
          },
        ];
      } finally {
        page.abort();
        await run.stop();
        upstream.close();
        fleet?.close();
      }
    }),
};

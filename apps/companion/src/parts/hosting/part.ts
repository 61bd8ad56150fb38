import type { Unit } from '../../hosting/protocol.js';
import { startAutopilot } from '../autopilot/part.js';
import type { Part, PartContext } from '../context.js';
import { startLink } from '../link/part.js';
import { startThermal } from '../thermal.js';
import { HostingProcess } from './hosting-process.js';

/** Runs the process of the modules and processors, if there are any. Their own parts say what runs in it. */
export function startHosting(context: PartContext): (Part & { host: HostingProcess }) | undefined {
  const { config, logger, recorder, hostedRingBytes, use } = context;
  const units = [
    ...config.processors.map((each): Unit => ({ type: 'processor', config: each })),
    ...config.modules.map((each): Unit => ({ type: 'module', config: each })),
  ];
  if (units.length === 0) return undefined;
  const settings = { units, runtimeDir: recorder.runtimeDir, ringBytes: hostedRingBytes };
  const host = new HostingProcess(settings, {
    link: use(startLink).view,
    thermalFd: use(startThermal).stateFd,
    logger,
  });
  if (config.modules.length > 0) use(startAutopilot)?.follow((snapshot) => host.shareAutopilot(snapshot));
  return { host, stop: () => host.stop() };
}

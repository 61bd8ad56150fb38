import { setTimeout as sleep } from 'node:timers/promises';
import { diagnoseAutopilot, type AutopilotDiagnosis } from '@flight-companion/autopilot-link';
import type { MavlinkConfig } from '@flight-companion/contracts';
import { askStatus, isCompanionRunning } from '../status/running.js';
import { table } from '../terminal/format.js';
import { count } from '../web/units.js';
import { autopilotInWords } from '../web/words.js';
import { error, warning, type Finding } from './findings.js';

const WAIT_MS = 8000;
const POLL_MS = 250;

export interface AutopilotExam {
  readonly url: string;
  /** Undefined if a running companion may have the port, and does not say how this url is. */
  readonly diagnosis: AutopilotDiagnosis | undefined;
  readonly isFromCompanion: boolean;
}

/** A second reader would take bytes from a running companion, so that one is asked instead. */
export async function examineAutopilot(config: MavlinkConfig, runtimeDir: string): Promise<AutopilotExam> {
  const { url } = config;
  for (
    const untilMs = performance.now() + WAIT_MS;
    await isCompanionRunning(runtimeDir);
    await sleep(POLL_MS)
  ) {
    const status = await askStatus(runtimeDir);
    const link = status?.autopilot;
    if (status && !link) break;
    // Two urls can name one port, and opening that would change its baud rate under the companion.
    if (link && link.url !== url) return { url, diagnosis: undefined, isFromCompanion: false };
    if (!link?.is_connected && !link?.problem && performance.now() < untilMs) continue;
    // The diagnosis goes into bug reports, so it has no position.
    const diagnosis = link && { ...link, position: undefined, gps: undefined };
    return { url, diagnosis, isFromCompanion: true };
  }
  return { url, diagnosis: await diagnoseAutopilot(config), isFromCompanion: false };
}

export function autopilotFindings({ diagnosis }: AutopilotExam): Finding[] {
  if (diagnosis?.problem) {
    const { code, problem, fix } = diagnosis.problem;
    return [error(`autopilot_${code}`, problem, fix)];
  }
  if (diagnosis?.is_connected) return [];
  const problem =
    "The autopilot's link is not checked: a companion is running with another url, or does not answer, and may have the port.";
  return [warning('autopilot_not_checked', problem, 'Restart that companion with this config, or stop it.')];
}

export function describeAutopilot({ url, diagnosis, isFromCompanion }: AutopilotExam): string[] {
  if (!diagnosis) return [url];
  const { is_connected, firmware, system_id, traffic } = diagnosis;
  const frames = `${count(traffic.frames + traffic.unknown_frames)}, and ${count(traffic.bad_frames)} bad ones`;
  return table([
    ['Link', `${url}${isFromCompanion ? ', as the running companion sees it' : ''}`],
    [
      'Heartbeat',
      is_connected
        ? `from ${firmware ?? ''}, system ${system_id ?? ''}: ${autopilotInWords(diagnosis)}`
        : 'none',
    ],
    ['Frames', `${frames}; ${count(traffic.noise_bytes)} bytes of noise`],
    ...(firmware === 'px4'
      ? [['To the pilot', 'PX4 forwards our texts only if MAV_1_FORWARD is 1 (for TELEM2)']]
      : []),
  ]);
}

import type { AutopilotState, AutopilotStatus } from '@flight-companion/contracts';
import { withTimeout } from '@flight-companion/runtime';
import { HelperHost } from './helper-host.js';
import type { Obstacle } from './helper/protocol.js';
import { settingsOf, type MavlinkSettings } from './link.js';
import { problemOf } from './problems.js';
import { NOT_CONNECTED } from './vehicle/records.js';

const LIMIT_MS = 15_000;

/**
 * What {@link diagnoseAutopilot} heard. If the autopilot is not connected, `problem` has the cause and the
 * fix.
 */
export type AutopilotDiagnosis = AutopilotState & Pick<AutopilotStatus, 'traffic' | 'problem'>;

/**
 * Tests the connection: opens it until the autopilot is heard, or it is clear why not, for 15 s at most. It
 * sends only the heartbeats without which the other end would stay silent.
 *
 * @throws `invalid_config` if the URL or another setting is not valid.
 */
export async function diagnoseAutopilot(config: MavlinkSettings): Promise<AutopilotDiagnosis> {
  const given = settingsOf(config);
  const settings = given.sends === 'all' ? ({ ...given, sends: 'greetings' } as const) : given;
  let state = NOT_CONNECTED;
  let traffic = given.traffic;
  let conclude: (obstacle?: Obstacle) => void = () => undefined;
  const concluded = new Promise<Obstacle | undefined>((done) => {
    conclude = done;
  });
  const host = new HelperHost({
    settings: () => settings,
    health: () => ({}),
    onFault: conclude,
    onReport({ records, link }) {
      for (const record of records) if (record.kind === 'AutopilotStateRecord') state = record.payload;
      traffic = link?.traffic ?? traffic;
      if (state.is_connected || link?.obstacle) conclude(link?.obstacle);
    },
  });
  const obstacle = await withTimeout(LIMIT_MS, concluded, (): Obstacle => ({ code: 'silent' }));
  await host.stop();
  return {
    ...state,
    traffic,
    problem: obstacle && !state.is_connected ? problemOf(obstacle, settings) : null,
  };
}

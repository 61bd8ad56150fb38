import { builtinKinds, type PayloadOf, type Sortie } from '@flight-companion/contracts';
import type { Timed } from '../verdict/finding.js';
import type { KindHandlers } from '../verdict/kind-handlers.js';
import { isInSortie } from '../verdict/sorties.js';
import type { Swimlane } from '../web/report-data.js';
import { modeWord } from '../web/words.js';
import { spansOf, type Change } from './spans.js';
import { Track } from './track.js';

const MAX_TEXTS = 300;
const MAX_CHANGES = 20_000;

type Text = Timed<PayloadOf<typeof builtinKinds.AutopilotText> & { isSent: boolean }>;

/** What the autopilot's records say of the whole of a flight. */
export class AutopilotTimeline {
  readonly track = new Track();
  /** The first and the last of them, the autopilot's and ours. */
  readonly texts: Text[] = [];
  textCount = 0;
  firmware: string | null = null;
  /** The latest of each. */
  clock: Timed<PayloadOf<typeof builtinKinds.AutopilotClock>> | undefined;
  traffic: PayloadOf<typeof builtinKinds.AutopilotTraffic> | undefined;
  readonly #states: Change[] = [];
  readonly #modes: Change[] = [];

  /** Of a flight with sorties, the track has only those: on the ground, a position only wanders. */
  constructor(handlers: KindHandlers, sorties: readonly Sortie[]) {
    const addText = (text: Text) => {
      this.texts.push(text);
      this.textCount++;
      if (this.textCount > MAX_TEXTS) this.texts.splice(MAX_TEXTS / 3, 1);
    };
    const isOnTrack = (at: number) => sorties.length === 0 || isInSortie(sorties, at);
    handlers
      .on(builtinKinds.AutopilotStateRecord, (at, { is_armed, mode, firmware }) => {
        this.firmware = firmware ?? this.firmware;
        if (this.#states.length >= MAX_CHANGES) return;
        const isLost = is_armed === null && this.firmware !== null;
        this.#states.push(
          is_armed
            ? [at, 'ok', 'armed']
            : [at, isLost ? 'bad' : 'unknown', is_armed === null ? 'not heard' : 'disarmed'],
        );
        this.#modes.push([at, 'ok', mode === null ? '' : modeWord(mode)]);
      })
      .on(builtinKinds.AutopilotPosition, (at, position) => isOnTrack(at) && this.track.add(at, position))
      .on(builtinKinds.AutopilotText, (at_s, text) => addText({ at_s, ...text, isSent: false }))
      .on(builtinKinds.AutopilotTextSent, (at_s, text) => addText({ at_s, ...text, isSent: true }))
      .on(builtinKinds.AutopilotClock, (at_s, clock) => {
        this.clock = { at_s, ...clock };
      })
      .on(builtinKinds.AutopilotTraffic, (_, traffic) => {
        this.traffic = traffic;
      });
  }

  lanes(endS: number): Swimlane[] {
    // The tone alternates only to tell adjacent spans apart.
    const modes = spansOf(this.#modes, endS).filter(([, , , mode]) => mode !== '');
    return [
      { name: 'Autopilot', spans: spansOf(this.#states, endS) },
      {
        name: 'Mode',
        spans: modes.map(([fromS, toS, , mode], index) => [
          fromS,
          toS,
          index % 2 === 0 ? 'unknown' : 'ok',
          mode,
        ]),
      },
    ];
  }
}

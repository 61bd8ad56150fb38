// How a flight ended, and whether that is an incident. The seal, the verdict, retention and the uplink all ask here.
import {
  incidentOf,
  type Incident,
  type ListedIncident,
  type Manifest,
  type NextStart,
} from '@flight-companion/contracts';
import { armingOfManifest, hasLanded, isNeverArmed, type Arming } from './arming.js';
import type { FlightEnding } from './progress.js';

/** A run that ends for one of these was meant to end then, whatever the aircraft was doing. */
const PLANNED = ['duration', 'replay_ended'];

export interface EndingFacts extends FlightEnding {
  readonly durationS: number;
  readonly arming: Arming | undefined;
  readonly next: NextStart | undefined;
  /** A recovery has found its rings, so the board outlived it, whatever boot came next. */
  readonly isSealedInItsBoot: boolean;
}

const CAUSES = [
  'stopped',
  'aborted',
  'stalled',
  'companion_died',
  // The recording just ends, and nothing shows that the board went down.
  'broke_off',
  'panic',
  // The board went down, and gives a reason that is not a power-on.
  'reset',
  // The board went down, and gives no other reason.
  'power_loss',
] as const;
type EndingCause = (typeof CAUSES)[number];

const WHILE_ARMED = '_while_armed';
const SOURCES = ['companion', 'board', 'kernel'];

export const isOfEnding = ({ type, source }: Incident): boolean =>
  SOURCES.includes(source) && CAUSES.some((cause) => type === cause || type === cause + WHILE_ARMED);

export interface Ending {
  readonly cause: EndingCause;
  /** The power was apparently cut with the aircraft on the ground, which is the usual way to switch off. */
  readonly isSwitchOff: boolean;
  /** Undefined if it ended well. */
  readonly incident: Incident | undefined;
}

export function endingOf(facts: EndingFacts): Ending {
  const { arming, durationS, next } = facts;
  const cause = causeOf(facts);
  // On a card that is read elsewhere, nothing can say that it was anything else.
  const mayBePowerLoss =
    cause === 'power_loss' || (cause === 'broke_off' && !next && !facts.isSealedInItsBoot);
  const isOnTheGround = hasLanded(arming, durationS) || isNeverArmed(arming, durationS);
  // A panic of unknown age may still be what ended it.
  const isSwitchOff = mayBePowerLoss && isOnTheGround && !panicOf(facts);
  const isArmed = arming?.is_armed === true;
  const isInOrder = cause === 'stopped' && (!isArmed || PLANNED.includes(facts.exit_reason));
  if (isSwitchOff || isInOrder) return { cause, isSwitchOff, incident: undefined };
  const [source, summary, trouble] = describe(cause, facts);
  const incident = isArmed
    ? incidentOf(cause + WHILE_ARMED, source, `${summary}, while the aircraft was armed.`, trouble)
    : incidentOf(cause, source, `${summary}.`, trouble);
  return { cause, isSwitchOff, incident };
}

const newBootOf = ({ next }: EndingFacts) => (next?.is_new_boot ? next.boot : null);
const panicOf = (facts: EndingFacts) => newBootOf(facts)?.pstore.find(({ is_panic }) => is_panic);

function causeOf(facts: EndingFacts): EndingCause {
  const { outcome, exit_reason, next, isSealedInItsBoot } = facts;
  if (outcome === 'completed') return 'stopped';
  if (outcome === 'aborted') return 'aborted';
  if (outcome === 'crashed_but_sealed') return 'stalled';
  if (exit_reason !== 'power_cut_or_reset' && exit_reason !== 'recorder_lost') return 'companion_died';
  const hasRebooted = exit_reason === 'power_cut_or_reset' || (next?.is_new_boot && !isSealedInItsBoot);
  if (!hasRebooted) return 'broke_off';
  // pstore keeps a record for many boots.
  if (panicOf(facts) && next?.is_pstore_new) return 'panic';
  const boot = newBootOf(facts);
  const isPowerOn =
    boot?.reset_cause === 'power_on' || (boot?.reset_reason ?? boot?.reset_cause ?? null) === null;
  return isPowerOn ? 'power_loss' : 'reset';
}

function describe(
  cause: EndingCause,
  facts: EndingFacts,
): [source: string, summary: string, trouble?: string] {
  const reason = facts.exit_reason.replaceAll('_', ' ');
  switch (cause) {
    case 'stopped':
      return ['companion', 'The recording was stopped'];
    case 'aborted':
      return ['companion', `The flight was aborted (${reason})`, facts.exit_reason];
    case 'stalled':
      return ['companion', 'Recording stalled for longer than its deadline'];
    case 'companion_died':
      return ['companion', `The companion crashed or was killed (${reason})`, facts.exit_reason];
    case 'broke_off':
      return ['companion', 'The recording breaks off with no shutdown'];
    case 'panic': {
      const headline = panicOf(facts)?.headline ?? undefined;
      return ['kernel', `The kernel panicked${headline === undefined ? '' : `: "${headline}"`}`, headline];
    }
    case 'reset': {
      const boot = newBootOf(facts);
      const why = boot?.reset_cause ?? boot?.reset_reason ?? '';
      return ['board', `The board was reset (${why.replaceAll('_', ' ')})`, why];
    }
    case 'power_loss':
      return ['board', 'Power was lost, or the board was reset'];
  }
}

/** The board outlived a flight whose rings were still there to recover it from. */
export const isSealedInItsBoot = (
  { losses, boot_id }: Pick<Manifest, 'losses' | 'boot_id'>,
  next: NextStart | undefined,
): boolean => !losses.some(({ cause }) => cause === 'unsynced_tail') && next?.boot_id !== boot_id;

/** A flight that lists none, being unsealed or from before format 3, has its ending as the only one that is known. */
export function incidentsOfManifest(manifest: Manifest): readonly ListedIncident[] {
  if (manifest.incidents) return manifest.incidents;
  const durationS = manifest.duration_s ?? 0;
  const { incident } = endingOf({
    outcome: manifest.outcome ?? 'crashed',
    exit_reason: manifest.exit_reason ?? 'recorder_lost',
    durationS,
    arming: armingOfManifest(manifest),
    next: undefined,
    isSealedInItsBoot: isSealedInItsBoot(manifest, undefined),
  });
  return incident ? [{ ...incident, count: 1, at_s: durationS, last_at_s: durationS }] : [];
}

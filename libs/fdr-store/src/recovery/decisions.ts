// What is done with a flight that an earlier recorder has left, as tables.
// The first row that matches applies, and a fact that a row leaves out may be anything.

interface Row<Facts, Action> {
  readonly label: string;
  readonly when: Partial<Facts>;
  readonly action: Action;
}

function table<Facts extends object, Action>(rows: readonly Row<Facts, Action>[]) {
  return (facts: Facts): Row<Facts, Action> => {
    const keys = Object.keys(facts) as (keyof Facts)[];
    const row = rows.find(({ when }) => keys.every((key) => !(key in when) || when[key] === facts[key]));
    if (!row) throw new Error(`no recovery rule covers ${JSON.stringify(facts)}`);
    return row;
  };
}

export interface FlightFacts {
  readonly manifest: 'sealed' | 'unsealed' | 'unreadable';
  readonly hasHashes: boolean;
}

export const decideFlight = table<FlightFacts, 'verify_only' | 'recover' | 'recover_from_header'>([
  { label: 'F1 sealed', when: { manifest: 'sealed' }, action: 'verify_only' },
  { label: 'F2 open or finalizing', when: { manifest: 'unsealed' }, action: 'recover' },
  // The manifest is replaced atomically, so this flight was sealed and then changed. Sealing again would hide that.
  {
    label: 'F3 manifest lost after sealing',
    when: { manifest: 'unreadable', hasHashes: true },
    action: 'verify_only',
  },
  {
    label: 'F4 manifest lost while open',
    when: { manifest: 'unreadable', hasHashes: false },
    action: 'recover_from_header',
  },
]);

export interface TailFacts {
  readonly hasFooter: boolean;
  /** The rings are there: this is the same boot, and nothing cleared the runtime directory. */
  readonly hasRings: boolean;
  /** Some ring was released beyond what the segments hold, so synced bytes have been damaged. */
  readonly isRingAhead: boolean;
}

export const decideTail = table<TailFacts, 'nothing' | 'drain' | 'drain_with_loss' | 'close_with_loss'>([
  { label: 'T1 ended, rings gone', when: { hasRings: false, hasFooter: true }, action: 'nothing' },
  { label: 'T2 power cut', when: { hasRings: false, hasFooter: false }, action: 'close_with_loss' },
  { label: 'T3 processes killed', when: { hasRings: true, isRingAhead: false }, action: 'drain' },
  {
    label: 'T4 killed, and the tail damaged',
    when: { hasRings: true, isRingAhead: true },
    action: 'drain_with_loss',
  },
]);

export interface SegmentFacts {
  /** An earlier, perhaps interrupted, recovery has set the original aside. */
  readonly hasOriginal: boolean;
  /** It has a footer, and every byte passes its CRC. */
  readonly isIntact: boolean;
  /** It ends exactly where its last sync did, so it may lack only its summary. */
  readonly endsAtLastSync: boolean;
}

export const decideSegment = table<
  SegmentFacts,
  'keep' | 'finish_or_rebuild' | 'rebuild' | 'rebuild_from_original'
>([
  { label: 'S1 rebuilt before', when: { hasOriginal: true }, action: 'rebuild_from_original' },
  { label: 'S2 finished and intact', when: { isIntact: true }, action: 'keep' },
  { label: 'S3 unfinished', when: { endsAtLastSync: true }, action: 'finish_or_rebuild' },
  { label: 'S4 cut off or damaged', when: { endsAtLastSync: false }, action: 'rebuild' },
]);

export interface RebuiltFacts {
  readonly hasOriginal: boolean;
  /** Some of the old file's bytes are not in the rebuilt one. */
  readonly leftBytesOut: boolean;
}

/** What becomes of the file that a rebuilt segment takes the place of. */
export const decideOldFile = table<RebuiltFacts, 'replace' | 'keep_as_original'>([
  { label: 'O1 the original is kept already', when: { hasOriginal: true }, action: 'replace' },
  { label: 'O2 all of it is in the new file', when: { leftBytesOut: false }, action: 'replace' },
  { label: 'O3 it may hold more evidence', when: { leftBytesOut: true }, action: 'keep_as_original' },
]);

export interface OwnFlightFacts {
  /** The flight on disk that has this run's id. */
  readonly found: 'none' | 'unsealed' | 'sealed_by_recorder' | 'sealed_by_recovery';
  /** An earlier recorder of this run had a flight open. */
  readonly wasRecording: boolean;
}

/** Which flight a starting recorder writes to. */
export const decideOwnFlight = table<
  OwnFlightFacts,
  'resume' | 'report_sealed' | 'create' | 'create_with_loss'
>([
  { label: 'R1 the recorder was restarted', when: { found: 'unsealed' }, action: 'resume' },
  { label: 'R2 killed just after its seal', when: { found: 'sealed_by_recorder' }, action: 'report_sealed' },
  { label: 'R3 recovered meanwhile', when: { found: 'sealed_by_recovery' }, action: 'create' },
  { label: 'R4 deleted or moved', when: { found: 'none', wasRecording: true }, action: 'create_with_loss' },
  { label: 'R5 a new run', when: { found: 'none', wasRecording: false }, action: 'create' },
]);

export interface RingOwnerFacts {
  /** The flight that the runtime directory names as the one that its rings were recorded into. */
  readonly owner: 'none' | 'this_run' | 'unsealed' | 'sealed_or_gone';
  readonly isOfThisBoot: boolean;
}

/** Who gets the records that wait in the rings when a recorder starts. */
export const decideRings = table<RingOwnerFacts, 'take' | 'forget_owner' | 'set_aside_for_owner'>([
  { label: 'H1 no flight had them', when: { owner: 'none' }, action: 'take' },
  { label: 'H2 the recorder was restarted', when: { owner: 'this_run' }, action: 'take' },
  { label: 'H3 their flight is over', when: { owner: 'sealed_or_gone' }, action: 'forget_owner' },
  { label: 'H4 their flight was cut off', when: { isOfThisBoot: true }, action: 'set_aside_for_owner' },
  // Recovery does not trust rings that have outlived a boot, so the new flight takes their records, and sets them apart.
  { label: 'H5 cut off in another boot', when: { isOfThisBoot: false }, action: 'forget_owner' },
]);

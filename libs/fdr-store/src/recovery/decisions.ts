/** Recovery's three decisions, as tables. The first row that matches applies; a fact that a row leaves out may be anything. */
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
}

export const decideSegment = table<SegmentFacts, 'keep' | 'rebuild' | 'rebuild_from_original'>([
  { label: 'S1 rebuilt before', when: { hasOriginal: true }, action: 'rebuild_from_original' },
  { label: 'S2 finished and intact', when: { isIntact: true }, action: 'keep' },
  { label: 'S3 unfinished or damaged', when: { isIntact: false }, action: 'rebuild' },
]);

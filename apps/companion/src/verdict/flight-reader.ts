import { builtinKinds, type Manifest } from '@flight-companion/contracts';
import {
  LatchedFilter,
  manifestOf,
  originNsOf,
  readBlocks,
  stateTimeS,
  type ChunkFacts,
  type Message,
} from '@flight-companion/fdr-store/internal';
import { payloadOf, type KindHandlers } from './kind-handlers.js';

interface Walk {
  readonly wants?: (chunk: ChunkFacts) => boolean;
  readonly isDone?: () => boolean;
  readonly onProgress?: (fraction: number) => void;
}

interface Feed extends Omit<Walk, 'isDone'> {
  /** In place of the reader's. */
  readonly stretch?: Stretch;
  readonly untilS?: number;
  readonly isDone?: (lastS: number) => boolean;
}

/** A stretch of a flight, in seconds from its start. Both ends are part of it. */
export type Stretch = readonly [fromS: number, toS: number];

/** What these say holds until the next, so a stretch of the flight needs those from before it too. */
const LASTING_KINDS = [
  builtinKinds.FlightHeader,
  builtinKinds.SystemBootRecord,
  builtinKinds.ThermalSample,
  builtinKinds.ThermalTransition,
  builtinKinds.ThermalAvailability,
  builtinKinds.LinkTransition,
  builtinKinds.WorkerTransition,
  builtinKinds.KindSilent,
  builtinKinds.KindResumed,
  builtinKinds.AutopilotStateRecord,
].map(({ name }) => name);

/** These are measured on time even while the companion is paused, and published when it goes on. */
const MEASURED_IN_HELPERS = /^(system|autopilot)\./;

/** Passes over one flight, with each record's time in seconds from its start. */
export class FlightReader {
  readonly path: string;
  readonly manifest: Manifest | undefined;
  /** Some part that a pass has come upon could not be read. */
  hasMetDamage = false;
  /** `feed` keeps to it. */
  stretch: Stretch = [-Infinity, Infinity];
  #originNs: bigint | undefined;

  constructor(path: string) {
    this.path = path;
    this.manifest = manifestOf(path);
    this.#originNs = this.manifest && originNsOf(this.manifest);
  }

  /** Damage is passed over. It is for verification to name. */
  async walk(
    visit: (message: Message, seconds: number) => void,
    { wants, isDone, onProgress }: Walk = {},
  ): Promise<void> {
    const latched = new LatchedFilter();
    // Without a manifest the first record is the origin, so no chunk may be left out before it is known.
    const options = {
      onDamage: () => {
        this.hasMetDamage = true;
      },
      onProgress,
      wants: this.#originNs === undefined ? undefined : wants,
    };
    for await (const block of readBlocks(this.path, options)) {
      block((message) => {
        if (latched.isNew(message)) visit(message, this.secondsOf(message.epochNs));
      });
      if (isDone?.()) return;
    }
  }

  /** Gives `handlers` the records that they want. Returns the time of the last record that it came upon. */
  async feed(handlers: KindHandlers, walk: Feed = {}): Promise<number> {
    let lastS = 0;
    const { untilS = Infinity, wants } = walk;
    const [fromS, toS] = walk.stretch ?? this.stretch;
    await this.walk(
      (message, seconds) => {
        const { kind, producerId, isOwn, isOtherClock } = message.channel;
        if (isOtherClock || seconds > toS) return;
        lastS = Math.max(lastS, seconds);
        if (!isOwn || seconds > untilS || !handlers.wants(kind)) return;
        if (seconds < fromS && !LASTING_KINDS.includes(kind)) return;
        handlers.add(kind, this.happenedAtS(message, seconds), payloadOf(message), producerId);
      },
      {
        ...walk,
        isDone: () => walk.isDone?.(lastS) ?? false,
        wants: (chunk) => (wants?.(chunk) ?? true) && chunk.kinds.some((kind) => handlers.wants(kind)),
      },
    );
    return lastS;
  }

  /** `seconds` is when it was published. */
  happenedAtS(message: Message, seconds: number): number {
    const { kind, epochOffsetNs } = message.channel;
    if (!MEASURED_IN_HELPERS.test(kind) || !message.hasPublishTime || message.isRepeat) return seconds;
    const capturedS = this.secondsOf(message.publishedMonoNs + epochOffsetNs);
    return kind === builtinKinds.AutopilotStateRecord.name ? stateTimeS(seconds, capturedS) : capturedS;
  }

  secondsOf(epochNs: bigint): number {
    this.#originNs ??= epochNs;
    return Number(epochNs - this.#originNs) / 1e9;
  }
}

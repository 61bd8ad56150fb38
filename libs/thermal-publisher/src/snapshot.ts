import type { Clock, ThermalState } from '@flight-companion/contracts';
import { unavailableState } from './state.js';

// Shared memory: a version counter, then slots that are written in turn. A reader copies the slot that the
// version names, and can be torn only if the writer goes all the way round meanwhile, which it checks.
// Other processes read the same bytes in a file, which docs/ring-format.md describes.
const SLOTS = 16;
const SLOT_DOUBLES = 8;
const HEADER_DOUBLES = 8;
const VERSION = 0;
const CPU = 0;
const GPU = 1;
const CLOCK = 2;
const FLAGS = 3;
const MEASURED_AT = 4;
const EXPIRES_AT = 5;
const SERIAL = 6;
const ACTIVE = 1;
const KNOWN = 2;
const AVAILABLE = 4;
const MAX_ATTEMPTS = 3;

export const SNAPSHOT_BYTES = (HEADER_DOUBLES + SLOTS * SLOT_DOUBLES) * 8;

const fenceCell = new Int32Array(new SharedArrayBuffer(4));
const slotStart = (version: number) => HEADER_DOUBLES + (version & (SLOTS - 1)) * SLOT_DOUBLES;

/** The shared memory that holds the state. Send it to a worker thread, for its {@link ThermalReader}. */
export interface ThermalHandle {
  readonly memory: SharedArrayBuffer;
}

export function createHandle(): ThermalHandle {
  return { memory: new SharedArrayBuffer(SNAPSHOT_BYTES) };
}

/** A handle, or a mapped file. */
export interface SnapshotMemory {
  readonly memory: ArrayBufferLike;
  readonly offset?: number;
  /** Add this to the writer's times to get this process's. */
  readonly shiftNs?: number;
}

/** One thread at a time writes. */
export class SnapshotWriter {
  readonly #ints: Int32Array;
  readonly #doubles: Float64Array;
  #last: ThermalState | undefined;

  constructor({ memory, offset }: SnapshotMemory) {
    this.#ints = new Int32Array(memory, offset);
    this.#doubles = new Float64Array(memory, offset);
  }

  /** Writing the same object again only moves its expiry, and readers keep the object that they have. */
  write(state: ThermalState, expiresAtNs: number): void {
    const doubles = this.#doubles;
    // This load also keeps the plain stores below from passing the previous write's store of the version,
    // which they otherwise could on arm64: a reader would then find a slot changing under an old version.
    const previous = Atomics.load(this.#ints, VERSION);
    const version = (previous + 1) | 0;
    const at = slotStart(version);
    doubles[at + CPU] = state.cpu_temp_c ?? NaN;
    doubles[at + GPU] = state.gpu_temp_c ?? NaN;
    doubles[at + CLOCK] = state.measured_clock_mhz ?? NaN;
    doubles[at + FLAGS] =
      (state.thermal_throttle_active ? ACTIVE : 0) |
      (state.is_throttle_known ? KNOWN : 0) |
      (state.is_telemetry_available ? AVAILABLE : 0);
    doubles[at + MEASURED_AT] = state.measured_at_ns;
    doubles[at + EXPIRES_AT] = expiresAtNs;
    doubles[at + SERIAL] = (doubles[slotStart(previous) + SERIAL] ?? 0) + (state === this.#last ? 0 : 1);
    this.#last = state;
    // Releases the slot: whoever sees this version sees all of it.
    Atomics.store(this.#ints, VERSION, version);
  }
}

/** The newest state whatever its age. Only for when no thread is writing. */
export function lastWritten(handle: ThermalHandle): ThermalState {
  const at = slotStart(Atomics.load(new Int32Array(handle.memory), VERSION));
  return decode(new Float64Array(handle.memory).subarray(at, at + SLOT_DOUBLES));
}

function decode(slot: Float64Array): ThermalState {
  const flags = slot[FLAGS] ?? 0;
  const measured_at_ns = slot[MEASURED_AT] ?? 0;
  if ((flags & AVAILABLE) === 0) return unavailableState(measured_at_ns);
  return Object.freeze({
    cpu_temp_c: known(slot[CPU]),
    gpu_temp_c: known(slot[GPU]),
    measured_clock_mhz: known(slot[CLOCK]),
    thermal_throttle_active: (flags & ACTIVE) !== 0,
    is_throttle_known: (flags & KNOWN) !== 0,
    is_telemetry_available: true,
    measured_at_ns,
  });
}

const known = (value: number | undefined) => (value === undefined || Number.isNaN(value) ? null : value);

/** One thread's view of the newest state. It writes nothing to the memory. */
export class SnapshotReader {
  readonly #ints: Int32Array;
  readonly #doubles: Float64Array;
  readonly #shiftNs: number;
  /** This thread's copy of the newest slot. */
  readonly #slot = new Float64Array(SLOT_DOUBLES);
  #version = 0;
  #fresh = unavailableState(0);
  #stale: ThermalState | undefined;

  constructor({ memory, offset, shiftNs = 0 }: SnapshotMemory) {
    this.#ints = new Int32Array(memory, offset);
    this.#doubles = new Float64Array(memory, offset);
    this.#shiftNs = shiftNs;
  }

  /** The clock comes first: being descheduled between the two must not make a live snapshot look old. */
  read(clock: Pick<Clock, 'monotonicNs'>): ThermalState {
    const nowNs = clock.monotonicNs();
    if (Atomics.load(this.#ints, VERSION) !== this.#version) this.#refresh();
    if (nowNs <= (this.#slot[EXPIRES_AT] ?? 0) || !this.#fresh.is_telemetry_available) return this.#fresh;
    this.#stale ??= unavailableState(this.#fresh.measured_at_ns);
    return this.#stale;
  }

  #refresh(): void {
    const slot = this.#slot;
    const serial = slot[SERIAL];
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const version = Atomics.load(this.#ints, VERSION);
      const at = slotStart(version);
      for (let field = 0; field < SLOT_DOUBLES; field++) slot[field] = this.#doubles[at + field] ?? 0;
      // On arm64 the plain loads above could pass the atomic load below, but not an atomic store before it.
      Atomics.store(fenceCell, 0, 0);
      if (((Atomics.load(this.#ints, VERSION) - version) | 0) >= SLOTS - 1) continue;
      this.#version = version;
      slot[EXPIRES_AT] = (slot[EXPIRES_AT] ?? 0) + this.#shiftNs;
      if (slot[SERIAL] === serial) return;
      slot[MEASURED_AT] = Math.max(0, (slot[MEASURED_AT] ?? 0) + this.#shiftNs);
      this.#fresh = decode(slot);
      this.#stale = undefined;
      return;
    }
    // The writer overwrote the slot during each of three copies. This call reports no telemetry, and the next one tries
    // again.
    slot[EXPIRES_AT] = -1;
    slot[SERIAL] = -1;
  }
}

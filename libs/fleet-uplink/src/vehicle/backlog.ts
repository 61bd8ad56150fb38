import { randomBytes } from 'node:crypto';
import { errorMessage, type FlightStore, type Logger } from '@flight-companion/contracts';
import { FlightUpload, type Sender } from './flight-upload.js';
import { byUrgency } from './order.js';

/** The flights that are not uploaded, as of the last scan. */
export class Backlog {
  /** In the order in which they go. Each scan makes a new array. */
  flights: readonly FlightUpload[] = [];
  hasScanned = false;
  /** Why the last scan failed. */
  problem: string | undefined;
  readonly #sender: Sender;
  #scanning: Promise<void> | undefined;

  constructor(store: FlightStore, logger: Logger) {
    this.#sender = { id: randomBytes(6).toString('base64url'), store, logger };
  }

  scan(): Promise<void> {
    this.#scanning ??= this.#read()
      .catch((error: unknown) => {
        this.problem = errorMessage(error);
        throw error;
      })
      .finally(() => {
        this.#scanning = undefined;
      });
    return this.#scanning;
  }

  get pending(): FlightUpload[] {
    return this.flights.filter(({ isMarked }) => !isMarked);
  }

  get sealedCount(): number {
    return this.pending.filter(({ flight }) => flight.hashes ?? flight.problem).length;
  }

  get hasWork(): boolean {
    return this.pending.some((each) => each.mayBeMarked || each.files.some((file) => each.needs(file)));
  }

  async #read(): Promise<void> {
    // One that is marked while the store is being read is still known, and so is not sent twice.
    const known = new Map(
      this.flights.map((each) => [`${each.flight.number} ${each.flight.flightId}`, each]),
    );
    this.flights = byUrgency(await this.#sender.store.pending()).map((flight) => {
      const upload = known.get(`${flight.number} ${flight.flightId}`);
      upload?.update(flight);
      return upload ?? new FlightUpload(flight, this.#sender);
    });
    this.hasScanned = true;
    this.problem = undefined;
  }
}

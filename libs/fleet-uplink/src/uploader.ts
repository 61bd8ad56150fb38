import {
  errorCode,
  errorMessage,
  type FlightStore,
  type Logger,
  type StoredFlight,
} from '@flight-companion/contracts';
import type { Bucket, RemoteFile } from './bucket.js';
import { objectName } from './names.js';
import { paced } from './pace.js';

const LOCAL_ERRORS = ['ENOENT', 'EIO', 'EACCES', 'EISDIR'];

/** Sends what the server lacks. What is finished there is known from the server itself, so a restart needs no state. */
export class Uploader {
  /** Sealed flights that are not on the server, as of the last pass. */
  pendingFlights = 0;
  /** Flights that are not sealed, likewise. */
  openFlights = 0;
  readonly #store: FlightStore;
  readonly #logger: Logger;
  readonly #bytesPerS: number | undefined;
  /** Files that cannot be read or differ from their hashes. Sending them again would change nothing. */
  readonly #hopeless = new Set<string>();
  readonly #warnings = new Set<string>();

  constructor(store: FlightStore, logger: Logger, bytesPerS: number | undefined) {
    this.#store = store;
    this.#logger = logger;
    this.#bytesPerS = bytesPerS;
  }

  /** Brings the two counts up to date. */
  async count(): Promise<StoredFlight[]> {
    const flights = await this.#store.pending();
    this.pendingFlights = flights.filter(({ hashes, problem }) => hashes ?? problem).length;
    this.openFlights = flights.length - this.pendingFlights;
    return flights;
  }

  /** One pass over the flights. `remote` is the server's files by name, and is kept up to date. */
  async pass(
    bucket: Pick<Bucket, 'put'>,
    remote: Map<string, RemoteFile>,
    signal: AbortSignal,
  ): Promise<void> {
    for (const flight of await this.count()) {
      if (flight.problem !== undefined) this.#warn(flight, flight.problem);
      let isWhole = true;
      for (const file of flight.files)
        isWhole = (await this.#send(flight, file, bucket, remote, signal)) && isWhole;
      if (!isWhole || !flight.hashes) continue;
      await this.#store.markUploaded(flight);
      this.pendingFlights--;
      this.#logger.info(
        'fleet.flight_uploaded',
        `Flight ${flight.number} is uploaded, and its hashes match.`,
        { flight_number: flight.number },
      );
    }
  }

  /** Returns whether the server now has the file as it was sealed. */
  async #send(
    flight: StoredFlight,
    file: StoredFlight['files'][number],
    bucket: Pick<Bucket, 'put'>,
    remote: Map<string, RemoteFile>,
    signal: AbortSignal,
  ) {
    const name = objectName(flight.number, flight.flightId, file.name);
    const sealedAs = flight.hashes?.get(file.name);
    const matches = () =>
      sealedAs === undefined ? remote.get(name)?.bytes === file.bytes : remote.get(name)?.sha256 === sealedAs;
    // A file that failed while its flight was open gets another try after the seal.
    const attempt = `${name} ${sealedAs ?? ''}`;
    if (matches() || this.#hopeless.has(attempt)) return matches();
    let problem: unknown;
    try {
      remote.set(
        name,
        await bucket.put(name, paced(this.#store.read(flight, file.name), this.#bytesPerS, signal)),
      );
      this.#logger.debug('fleet.file_uploaded', `Sent ${file.name} of flight ${flight.number}.`, {
        flight_number: flight.number,
        file: file.name,
        bytes: file.bytes,
      });
    } catch (error) {
      if (!LOCAL_ERRORS.includes(errorCode(error) ?? '')) throw error;
      problem = error;
    }
    // An open flight's segment can be deleted by retention at any moment.
    if (matches() || (sealedAs === undefined && (problem === undefined || errorCode(problem) === 'ENOENT')))
      return matches();
    this.#hopeless.add(attempt);
    this.#warn(
      flight,
      `${file.name}: ${problem === undefined ? 'it has changed since it was sealed' : errorMessage(problem)}`,
    );
    return false;
  }

  #warn({ number }: StoredFlight, problem: string): void {
    const message = `Flight ${number} cannot count as uploaded (${problem}). Run "companion flights verify ${number}".`;
    if (!this.#warnings.has(message))
      this.#logger.warn('fleet.flight_damaged', message, { flight_number: number });
    this.#warnings.add(message);
  }
}

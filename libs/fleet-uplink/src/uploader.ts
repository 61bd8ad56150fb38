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
  readonly #store: FlightStore;
  readonly #logger: Logger;
  readonly #bytesPerS: number | undefined;
  /** Files that cannot be read or differ from their hashes. Sending them again would change nothing. */
  readonly #hopeless = new Set<string>();

  constructor(store: FlightStore, logger: Logger, bytesPerS: number | undefined) {
    this.#store = store;
    this.#logger = logger;
    this.#bytesPerS = bytesPerS;
  }

  /** One pass over the flights. `remote` is the server's files by name, and is kept up to date. */
  async pass(
    bucket: Pick<Bucket, 'put'>,
    remote: Map<string, RemoteFile>,
    signal: AbortSignal,
  ): Promise<void> {
    const flights = await this.#store.pending();
    this.pendingFlights = flights.filter(({ hashes }) => hashes).length;
    for (const flight of flights) {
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
    if (matches() || this.#hopeless.has(name)) return matches();
    let problem = 'it has changed since it was sealed';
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
      problem = errorMessage(error);
    }
    // An open flight's segment can be deleted by retention at any moment.
    if (matches() || sealedAs === undefined) return matches();
    this.#hopeless.add(name);
    const message = `Flight ${flight.number} cannot count as uploaded, because of ${file.name}: ${problem}. Run "companion flights verify ${flight.number}".`;
    this.#logger.warn('fleet.flight_damaged', message, { flight_number: flight.number, file: file.name });
    return false;
  }
}

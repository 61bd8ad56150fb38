import {
  errorCode,
  errorMessage,
  type FlightStore,
  type Logger,
  type StoredFlight,
} from '@flight-companion/contracts';
import type { Bucket } from '../server/bucket.js';
import { labelsOf } from '../server/labels.js';
import { HASHES } from '../server/names.js';
import { runsOfFlight } from './chunks.js';
import { FileUpload, type Source } from './file-upload.js';
import { HEAD_FILES, inSendingOrder } from './order.js';
import type { Transfer } from './run-writer.js';

const LOCAL_ERRORS = ['ENOENT', 'EIO', 'EACCES', 'EISDIR'];

const MARK_RETRY_MS = 60_000;

export interface Sender {
  readonly id: string;
  readonly store: FlightStore;
  readonly logger: Logger;
}

/** One flight's files, and whether it may count as uploaded. */
export class FlightUpload {
  flight: StoredFlight;
  /** In the order in which they go. */
  files: FileUpload[] = [];
  isMarked = false;
  /** Why it cannot count as uploaded. */
  problem: string | undefined;
  readonly #sender: Sender;
  /** Files that cannot be read or differ from their hashes. Sending them again would change nothing. */
  readonly #failedAttempts = new Set<string>();
  /** The files as the store last gave them. */
  #listed: StoredFlight['files'] = [];
  #markAtMs = 0;
  readonly #warnings = new Set<string>();

  constructor(flight: StoredFlight, sender: Sender) {
    this.#sender = sender;
    this.flight = flight;
    this.update(flight);
  }

  update(flight: StoredFlight): void {
    this.flight = flight;
    if (!this.#hasFiles(flight.files)) this.#takeFiles(flight);
    for (const each of this.files) each.urgency = flight.urgentFiles?.get(each.file) ?? flight.urgency ?? 0;
    if (flight.problem !== undefined) this.#warnDamaged(flight.problem);
  }

  needs(file: FileUpload): boolean {
    return !this.#isStored(file) && !this.#failedAttempts.has(this.#attemptAt(file));
  }

  /** It is sealed, and nothing is known that would keep it from counting as uploaded. */
  get mayBeMarked(): boolean {
    return (
      this.flight.hashes !== null &&
      performance.now() >= this.#markAtMs &&
      this.files.every((file) => this.#isStored(file) || this.needs(file))
    );
  }

  /** `others` resolves when the flight's files that went before this one have been dealt with. */
  async send(
    file: FileUpload,
    transfer: Transfer,
    onSent: () => void,
    others: Promise<unknown>,
  ): Promise<void> {
    const { flight } = this;
    const { id, store, logger } = this.#sender;
    const sealedAs = flight.hashes?.get(file.file);
    const attempt = this.#attemptAt(file);
    const source: Source = {
      content: () => store.read(flight, file.file),
      labels: labelsOf(flight, id),
      onSent,
      // The hashes tell the ground that the flight is all there.
      mayCommit: async () => {
        if (file.file !== HASHES) return true;
        await others;
        return this.files.every((each) => each === file || !this.needs(each));
      },
    };
    let problem = 'it has changed since it was sealed';
    try {
      await file.send(transfer, sealedAs, source);
      if (file.hasLowerPriority) {
        this.#failedAttempts.add(attempt);
        return sealedAs === undefined ? undefined : this.#warnDamaged(`${file.file}: ${problem}`);
      }
      if (!file.stored) return;
      const kv = { flight_number: flight.number, file: file.file, bytes: file.bytes };
      logger.debug('fleet.file_uploaded', `The server has ${file.file} of flight ${flight.number}.`, kv);
      if (sealedAs === undefined || file.isStoredAs(sealedAs)) return;
    } catch (error) {
      if (!LOCAL_ERRORS.includes(errorCode(error) ?? '')) throw error;
      // An open flight's segment can be deleted by retention at any moment.
      if (sealedAs === undefined && errorCode(error) === 'ENOENT')
        return void this.#failedAttempts.add(attempt);
      problem = errorMessage(error);
    }
    this.#failedAttempts.add(attempt);
    this.#warnDamaged(`${file.file}: ${problem}`);
  }

  /** Marks the flight, if the server still has all of it. What it has lost is sent again. */
  async finish(bucket: Bucket): Promise<void> {
    const { flight, files } = this;
    if (!flight.hashes || !this.#isAllStored(files)) return;
    // A clone that recovered the same flight writes these under the same names.
    const ending = files.filter(({ file }, index) => index < HEAD_FILES || file === HASHES);
    const pattern = runsOfFlight(flight.flightId);
    // Release 1.0 gave its runs random names.
    const others = files.flatMap(({ stored }) =>
      !stored || stored.run.startsWith(pattern.slice(0, -1)) ? [] : stored.run,
    );
    const [counted, described] = await Promise.all([
      Promise.all([pattern, ...others].map((runs) => bucket.count(runs))),
      Promise.all(ending.map(({ name }) => bucket.describe(name))),
    ]);
    const counts = new Map(counted.flatMap((each) => [...each.counts]));
    for (const [index, file] of ending.entries())
      if (described[index]?.file?.sha256 !== file.stored?.sha256) file.stored = undefined;
    for (const file of files)
      if (file.stored && (counts.get(file.stored.run) ?? 0) !== file.stored.chunks) file.stored = undefined;
    if (!this.#isAllStored(files)) return;
    try {
      await this.#sender.store.markUploaded(flight);
    } catch (error) {
      this.#markAtMs = performance.now() + MARK_RETRY_MS;
      return this.#warn(
        'fleet.failed',
        `The server has flight ${flight.number}, but it cannot be marked as uploaded (${errorMessage(error)}). Check that the flights folder is writable and has room.`,
      );
    }
    this.isMarked = true;
    this.#sender.logger.info(
      'fleet.flight_uploaded',
      `Flight ${flight.number} is uploaded, and its hashes match.`,
      {
        flight_number: flight.number,
      },
    );
  }

  /** A long flight has thousands, and most scans find the same ones. */
  #hasFiles(files: StoredFlight['files']): boolean {
    const listed = this.#listed;
    return (
      files.length === listed.length &&
      files.every(({ name, bytes }, at) => listed[at]?.name === name && listed[at].bytes === bytes)
    );
  }

  #takeFiles(flight: StoredFlight): void {
    const known = new Map(this.files.map((each) => [`${each.file} ${each.bytes}`, each]));
    this.#listed = flight.files.map(({ name, bytes }) => ({ name, bytes }));
    this.files = inSendingOrder(flight.files).map(
      (file) => known.get(`${file.name} ${file.bytes}`) ?? new FileUpload(flight, file),
    );
  }

  #isAllStored(files: readonly FileUpload[]): boolean {
    return files.every((file) => this.#isStored(file));
  }

  #isStored(file: FileUpload): boolean {
    return file.isStoredAs(this.flight.hashes?.get(file.file));
  }

  /** A file that failed while its flight was open gets another try after the seal. */
  #attemptAt({ file }: FileUpload): string {
    return `${file} ${this.flight.hashes?.get(file) ?? ''}`;
  }

  #warnDamaged(problem: string): void {
    const { number } = this.flight;
    this.#warn(
      'fleet.flight_damaged',
      `Flight ${number} cannot count as uploaded (${problem}). Run "companion flights verify ${number}".`,
    );
  }

  #warn(kind: string, message: string): void {
    if (!this.#warnings.has(message))
      this.#sender.logger.warn(kind, message, { flight_number: this.flight.number });
    this.problem = message;
    this.#warnings.add(message);
  }
}

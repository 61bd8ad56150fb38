/**
 * Reads, exports, verifies and repairs the flights that the flight data recorder (FDR) has written. A flight
 * is the recording of one run: a folder with MCAP files, called segments, and a manifest. It is sealed once
 * its files are finished and their hashes are written.
 *
 * @example
 * ```ts
 * import { findFlight, readFlight, verifyFlight } from '@flight-companion/fdr-store';
 *
 * const flight = findFlight('latest', 'flights');
 * for (const { file, detail } of verifyFlight(flight).problems) console.warn(file, detail);
 *
 * for await (const record of readFlight(flight, { kinds: ['nav.pose'] })) {
 *   console.log(record.ts, record.payload);
 * }
 * ```
 *
 * @packageDocumentation
 */

export { findFlight, listFlights } from './reading/catalog.js';
export type { FlightListing } from './reading/catalog.js';
export { exportCsv } from './reading/csv.js';
export { exportJsonLines, readFlight } from './reading/records.js';
export type { ReadOptions } from './reading/records.js';
export { verifyFlight } from './reading/verify.js';
export type { Problem, Verification, VerifyOptions } from './reading/verify.js';
export { recoverFlight } from './recovery/recover.js';
export type { RecoverOptions, Recovery } from './recovery/recover.js';
export { openFlightStore } from './reading/flight-store.js';
export { setFlightKept } from './retention/keep.js';

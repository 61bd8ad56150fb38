export { findFlight, listFlights } from './reading/catalog.js';
export type { FlightListing } from './reading/catalog.js';
export { exportCsv } from './reading/csv.js';
export { exportJsonLines, readFlight } from './reading/records.js';
export type { ReadOptions } from './reading/records.js';
export { verifyFlight } from './reading/verify.js';
export type { Problem, Verification, VerifyOptions } from './reading/verify.js';
export { recoverFlight } from './recovery/recover.js';
export type { RecoverOptions, Recovery } from './recovery/recover.js';

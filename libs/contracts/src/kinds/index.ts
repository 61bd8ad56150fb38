import * as autopilot from './autopilot.js';
import * as flight from './flight.js';
import * as hosted from './hosted.js';
import * as link from './link.js';
import * as system from './system.js';
import * as thermal from './thermal.js';

/**
 * Every kind of record that Flight Companion itself writes. Use a kind's `name` to pick its records out of a
 * flight, and {@link PayloadOf} for the type of their payloads.
 */
export const builtinKinds = Object.freeze({
  ...flight,
  ...thermal,
  ...hosted,
  ...link,
  ...system,
  ...autopilot,
});

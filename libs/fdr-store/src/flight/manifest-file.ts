import { join } from 'node:path';
import {
  CompanionError,
  compileValidator,
  errorCode,
  errorMessage,
  FLIGHT_FORMAT_VERSION,
  Manifest,
  type FlightIdentity,
} from '@flight-companion/contracts';
import { readText, replaceFile, type Disk } from '../disk.js';
import { MANIFEST } from './names.js';

const validator = compileValidator(Manifest);

export const manifestText = (manifest: Manifest): string => `${JSON.stringify(manifest, null, 2)}\n`;

export function writeManifest(disk: Disk, dir: string, manifest: Manifest): void {
  replaceFile(disk, join(dir, MANIFEST), manifestText(manifest));
}

/** Throws `flight_damaged` when it is missing or not valid, and `unsupported_version` when it is newer. */
export function readManifest(disk: Disk, dir: string): Manifest {
  const path = join(dir, MANIFEST);
  let parsed: unknown;
  try {
    parsed = JSON.parse(readText(disk, path));
  } catch (cause) {
    if (!(cause instanceof SyntaxError) && errorCode(cause) !== 'ENOENT') throw cause;
    const problem = cause instanceof SyntaxError ? `is not JSON (${errorMessage(cause)})` : 'is missing';
    throw new CompanionError('flight_damaged', `${path} ${problem}.`, { cause });
  }
  refuseNewerFormat(
    typeof parsed === 'object' && parsed !== null && 'format_version' in parsed ? parsed.format_version : 0,
    dir,
  );
  return validator.parse(parsed, path, 'flight_damaged');
}

/** Undefined when the manifest is missing or damaged. */
export function tryReadManifest(disk: Disk, dir: string): Manifest | undefined {
  try {
    return readManifest(disk, dir);
  } catch (error) {
    if (errorCode(error) === 'flight_damaged') return undefined;
    throw error;
  }
}

export function refuseNewerFormat(version: unknown, subject: string): void {
  if (typeof version !== 'number' || !(version > FLIGHT_FORMAT_VERSION)) return;
  const message = `${subject} is in flight format ${version}, and this release reads up to ${FLIGHT_FORMAT_VERSION}. Upgrade Flight Companion.`;
  throw new CompanionError('unsupported_version', message);
}

export function openManifest(identity: FlightIdentity, runtimeDir: string): Manifest {
  return {
    ...identity,
    runtime_dir: runtimeDir,
    run_status: 'running',
    bundle_status: 'open',
    outcome: null,
    exit_reason: null,
    duration_s: null,
    recovered: false,
    segments: [],
    deleted_segments: 0,
    producers: [],
    losses: [],
  };
}

export function identityOf(flight: FlightIdentity): FlightIdentity {
  const {
    format_version,
    flight_id,
    flight_number,
    started_at,
    started_mono_ns,
    boot_id,
    hostname,
    software,
  } = flight;
  const { simulated, replayed } = flight;
  return {
    format_version,
    flight_id,
    flight_number,
    started_at,
    started_mono_ns,
    boot_id,
    hostname,
    software,
    simulated,
    replayed,
  };
}

export const isSealed = (manifest: Manifest): boolean =>
  manifest.bundle_status === 'sealed' || manifest.bundle_status === 'verification_failed';

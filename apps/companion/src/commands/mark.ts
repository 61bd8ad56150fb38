import { join } from 'node:path';
import {
  builtinKinds,
  CompanionError,
  errorCode,
  incidentOf,
  withoutSecrets,
} from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { listRings, RingFile } from '@flight-companion/fdr-client/internal';
import { attempt, waitUntil } from '@flight-companion/runtime';
import { explainDenial } from '@flight-companion/runtime/denial';
import { resolveProducerDir } from '@flight-companion/runtime/shm';
import { findConfig } from '../config/find.js';
import type { ConfigFlags } from '../config/load.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { isCompanionRunning } from '../status/running.js';
import { warn } from '../terminal/print.js';

const PRODUCER_ID = 'companion.mark';
const MAX_TEXT_LENGTH = 4000;
const CAPACITY_BYTES = 128 * 1024;
/** Marks that are made at the same moment take turns with the one producer id. */
const TURN_WAIT_MS = 10_000;
const SYNC_WAIT_MS = 5000;

export interface MarkFlags extends ConfigFlags {
  incident?: boolean;
}

export async function mark(text: string, flags: MarkFlags): Promise<ExitCode> {
  if (text.trim() === '' || text.length > MAX_TEXT_LENGTH) {
    const message = `A mark has 1 to ${MAX_TEXT_LENGTH} characters, and this one has ${text.trim().length}. For example: companion mark take-off`;
    throw new CompanionError('invalid_config', message);
  }
  const runtimeDir = resolveProducerDir(findConfig(flags).fdr.runtime_dir);
  // Left in a ring, it would turn up in some later flight.
  if (!(await isCompanionRunning(runtimeDir))) {
    const message = `No flight is running in ${runtimeDir}, so nothing was marked. Start one with "companion run", or name its folder with --runtime-dir.`;
    throw new CompanionError('unreachable', explainDenial(runtimeDir, 'enter') ?? message);
  }

  const fdr = await openInTurn(runtimeDir);
  let result = fdr.publish(builtinKinds.Mark, { text: withoutSecrets(text) });
  if (result.ok && flags.incident) {
    // Marks that differ only in a number are still different incidents.
    const incident = incidentOf('mark', 'user', text);
    result = fdr.publish(builtinKinds.IncidentRecord, {
      ...incident,
      signature: `user:mark:${incident.summary}`,
    });
  }
  const rings = ringsOfMarks(runtimeDir);
  fdr.close();
  if (!result.ok) {
    warn(`The mark is lost. ${result.message}`);
    return Exit.dataLost;
  }
  const isSynced = () => rings.every(({ file, nextSeq }) => file.cursors().releasedSeq >= nextSeq);
  if (await waitUntil(isSynced, SYNC_WAIT_MS)) return Exit.done;
  warn(
    `The mark is not on disk after ${SYNC_WAIT_MS / 1000} s. It waits in memory for the recorder: see "companion status".`,
  );
  return Exit.dataLost;
}

async function openInTurn(runtimeDir: string): Promise<FdrClient> {
  const open = () =>
    FdrClient.open({
      producerId: PRODUCER_ID,
      runtimeDir,
      capacityBytes: CAPACITY_BYTES,
      overflow: 'drop_newest',
    });
  let fdr: FdrClient | undefined;
  await waitUntil(() => {
    try {
      fdr = open();
    } catch (error) {
      if (errorCode(error) !== 'producer_in_use') throw error;
    }
    return fdr !== undefined;
  }, TURN_WAIT_MS);
  return fdr ?? open();
}

/** They stay open, so that the wait for the disk holds up no other mark. */
const ringsOfMarks = (runtimeDir: string) =>
  listRings(runtimeDir)
    .filter((name) => name.startsWith(`${PRODUCER_ID}@`))
    .flatMap((name) => attempt(() => new RingFile(join(runtimeDir, name), 'read')) ?? [])
    .filter((file) => file.hasLiveOwner)
    .map((file) => ({ file, nextSeq: file.cursors().nextSeq }));

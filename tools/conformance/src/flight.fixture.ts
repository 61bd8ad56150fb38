import { readFlight } from '@flight-companion/fdr-store';
import { RecorderProcess } from '@flight-companion/fdr-store/recorder';
import { memoryLogger, runtimeDir, tempDir, TestProcess } from '@flight-companion/test-support';
import { expect, onTestFinished } from 'vitest';

export const range = (length, first = 0) => Array.from({ length }, (_, index) => first + index);

/** The real recorder. `seal` ends its flight, checks that no ring was damaged, and gives the records. */
export async function startRecorder(dir) {
  const config = { flights_dir: tempDir(), runtime_dir: dir };
  const recorder = await RecorderProcess.start({ config, logger: memoryLogger() });
  onTestFinished(() => recorder.stop());
  return async function seal() {
    const flight = await recorder.stop('completed', 'test', 40_000);
    const records = [];
    for await (const record of readFlight(flight.dir, { schemas: true })) records.push(record);
    const of = (kind) => records.filter((record) => record.kind === kind);
    const payloads = (kind) => of(kind).map(({ payload }) => payload);
    expect(payloads('recorder_fault').map(({ fault }) => fault)).toEqual([]);
    const refused = (producerId) =>
      flight.producers.find(({ producer_id }) => producer_id === producerId).refused;
    return { dir: flight.dir, records, of, payloads, refused };
  };
}

/** Runs a program, which must exit with 0, beside a recorder. */
export async function flightOf([command, ...args], env = {}) {
  const dir = runtimeDir();
  const seal = await startRecorder(dir);
  const program = new TestProcess(command, args, { env: { ...env, COMPANION_RUNTIME_DIR: dir } });
  expect(await program.exited, program.stdout).toBe(0);
  expect(program.stderr, program.stdout).toBe('');
  return { ...(await seal()), stdout: program.stdout };
}

/** Checks that a producer's records and overruns cover its seqs from 0 on, each once. Returns how many there are. */
export function accountFor({ records, payloads }, producerId) {
  const spans = [
    ...records.filter(({ producer_id }) => producer_id === producerId).map(({ seq }) => [seq, 1]),
    ...payloads('overrun')
      .filter(({ producer_id }) => producer_id === producerId)
      .map(({ first_seq, dropped_count }) => [first_seq, dropped_count]),
  ].sort((a, b) => a[0] - b[0]);
  return spans.reduce((next, [first, count]) => {
    if (first !== next) throw new Error(`${producerId}: after seq ${next - 1} comes ${first}`);
    return next + count;
  }, 0);
}

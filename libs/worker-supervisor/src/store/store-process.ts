// Owns the run database. It is a process because a write to a hung disk would keep its host from exiting.
import { existsSync, renameSync } from 'node:fs';
import { errorCode, errorMessage, type Run } from '@flight-companion/contracts';
import { RunDatabase, type Rows, type StreamName } from './database.js';

export type StoreRequest =
  | { type: 'write'; runs: Run[]; batches: Rows[] }
  | { type: 'read'; id: number; runId: string; stream: StreamName; sinceSeq: number };

export type StoreReply =
  | { type: 'open'; runs: Run[]; setAside: string | undefined }
  | { type: 'written' }
  | { type: 'read'; id: number; rows: Rows }
  | { type: 'failed'; code: string | undefined; message: string };

const [, , path = '', maxBytes] = process.argv;
const send = (reply: StoreReply, then: () => void = () => undefined) =>
  process.send?.(reply, undefined, undefined, then);
let hasFailed = false;

function fail(error: unknown): void {
  hasFailed = true;
  send({ type: 'failed', code: errorCode(error), message: errorMessage(error) }, () => process.exit(1));
}

function open(): RunDatabase {
  const attempt = (setAside?: string) => {
    const database = new RunDatabase(path, Number(maxBytes));
    send({ type: 'open', runs: database.runs(), setAside });
    return database;
  };
  try {
    return attempt();
  } catch (error) {
    if (!/^SQLITE_(CORRUPT|NOTADB)/.test(errorCode(error) ?? '')) throw error;
    const setAside = `${path}.damaged-${Date.now()}`;
    for (const suffix of ['', '-wal', '-shm'])
      if (existsSync(path + suffix)) renameSync(path + suffix, setAside + suffix);
    return attempt(setAside);
  }
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
try {
  const database = open();
  process.on('disconnect', () => database.close());
  process.on('message', (request: StoreRequest) => {
    try {
      if (hasFailed) return;
      if (request.type === 'write') database.write(request.runs, request.batches);
      send(
        request.type === 'write'
          ? { type: 'written' }
          : {
              type: 'read',
              id: request.id,
              rows: database.read(request.runId, request.stream, request.sinceSeq),
            },
      );
    } catch (error) {
      fail(error);
    }
  });
} catch (error) {
  fail(error);
}

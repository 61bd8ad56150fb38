// Owns the run database. It is a process because a write to a hung disk would keep its host from exiting.
import { existsSync, renameSync, statSync } from 'node:fs';
import { errorCode, errorMessage, type Run } from '@flight-companion/contracts';
import { RunDatabase, type Rows, type StreamName } from './database.js';

export type StoreRequest =
  | { type: 'write'; runs: Run[]; batches: Rows[] }
  | { type: 'read'; id: number; runId: string; stream: StreamName; sinceSeq: number };

export type StoreReply =
  | { type: 'open'; runs: Run[] }
  | { type: 'set_aside'; path: string }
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

const fileId = () => statSync(path, { throwIfNoEntry: false })?.ino;

/** A garbled row can be sound SQLite and broken JSON. */
const isDamage = (error: unknown) =>
  error instanceof SyntaxError || /^SQLITE_(CORRUPT|NOTADB)/.test(errorCode(error) ?? '');

function setAside(): void {
  const aside = `${path}.damaged-${Date.now()}`;
  for (const suffix of ['', '-wal', '-shm'])
    if (existsSync(path + suffix)) renameSync(path + suffix, aside + suffix);
  send({ type: 'set_aside', path: aside });
}

function open(): RunDatabase {
  const attempt = () => {
    const database = new RunDatabase(path, Number(maxBytes));
    send({ type: 'open', runs: database.runs() });
    return database;
  };
  try {
    return attempt();
  } catch (error) {
    if (!isDamage(error)) throw error;
    setAside();
    return attempt();
  }
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
try {
  const database = open();
  const opened = fileId();
  process.on('disconnect', () => database.close());
  process.on('message', (request: StoreRequest) => {
    try {
      if (hasFailed) return;
      // SQLite would write on into a file that nobody can find again.
      if (fileId() !== opened) throw new Error(`${path} was removed or replaced`);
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
      if (isDamage(error)) setAside();
      fail(error);
    }
  });
} catch (error) {
  fail(error);
}

import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { CompanionError, type Run } from '@flight-companion/contracts';
import Database from 'libsql';
import { MAX_BATCH_ROWS, rowsInBatch } from './batch-limit.js';

const SCHEMA_VERSION = 1;
const MAX_RUNS = 1000;

const SCHEMA = `
  CREATE TABLE runs (id INTEGER PRIMARY KEY, run_id TEXT NOT NULL UNIQUE, state TEXT NOT NULL, body TEXT NOT NULL);
  CREATE TABLE telemetry (
    id INTEGER PRIMARY KEY, run INTEGER NOT NULL, stream TEXT NOT NULL, seq INTEGER NOT NULL, body TEXT NOT NULL,
    UNIQUE (run, stream, seq)
  );
  PRAGMA user_version = ${SCHEMA_VERSION};`;
const RUN_KEY = '(SELECT id FROM runs WHERE run_id = ?)';

export type StreamName = 'step' | 'episode';

/** Consecutive steps or episodes of one run, as JSON texts. */
export interface Rows {
  readonly runId: string;
  readonly stream: StreamName;
  readonly firstSeq: number;
  readonly bodies: string[];
}

/** The run database. Statements always get their parameters as one array: libsql aborts on a lone Buffer. */
export class RunDatabase {
  readonly #db: Database.Database;
  readonly #maxBytes: number;
  readonly #statements = new Map<string, Database.Statement>();

  constructor(path: string, maxBytes: number) {
    // Like the flights beside it, it is not for other users. SQLite gives its other files the mode of this one.
    mkdirSync(dirname(path), { recursive: true, mode: 0o770 });
    appendFileSync(path, '', { mode: 0o660 });
    this.#db = new Database(path);
    this.#maxBytes = maxBytes;
    this.#db.exec('PRAGMA busy_timeout = 3000');
    const version = this.#number('PRAGMA user_version');
    if (version > SCHEMA_VERSION) {
      throw new CompanionError(
        'unsupported_version',
        `${path} has schema ${version}, and this release reads up to ${SCHEMA_VERSION}. Upgrade Flight Companion, or set another database.`,
      );
    }
    // A commit then costs no sync. A power cut can lose the last commits, and cannot corrupt the file.
    this.#db.exec(
      `PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = ${4 * 1024 * 1024}`,
    );
    if (version === 0) this.#inTransaction(() => this.#db.exec(SCHEMA));
  }

  /** Oldest first, with each count raised to what was really stored. */
  runs(): Run[] {
    const last = (stream: StreamName) =>
      `(SELECT max(seq) FROM telemetry WHERE run = runs.id AND stream = '${stream}')`;
    return this.#rows<[string, number | null, number | null]>(
      `SELECT body, ${last('step')}, ${last('episode')} FROM runs ORDER BY id`,
      [],
    ).map(([body, steps, episodes]) => {
      const run = JSON.parse(body) as Run;
      // An interrupted run may have counted steps that never got here.
      return run.state === 'TERM' ? run : { ...run, steps: steps ?? 0, episodes: episodes ?? 0 };
    });
  }

  /** Safe to repeat, which a restarted store process does. */
  write(runs: readonly Run[], batches: readonly Rows[]): void {
    this.#inTransaction(() => {
      for (const run of runs) {
        const sql =
          'INSERT INTO runs (run_id, state, body) VALUES (?, ?, ?) ON CONFLICT (run_id) DO UPDATE SET state = excluded.state, body = excluded.body';
        this.#statement(sql).run([run.run_id, run.state, JSON.stringify(run)]);
      }
      for (const { runId, stream, firstSeq, bodies } of batches) {
        const sql = `INSERT OR IGNORE INTO telemetry (run, stream, seq, body) SELECT ${RUN_KEY}, ?, CAST(? AS INTEGER) + key, value FROM json_each(?)`;
        this.#statement(sql).run([runId, stream, firstSeq, JSON.stringify(bodies)]);
      }
      this.#prune(runs.length > 0);
    });
  }

  /** The next rows after `sinceSeq`. `firstSeq` is higher than `sinceSeq + 1` where rows were pruned. */
  read(runId: string, stream: StreamName, sinceSeq: number): Rows {
    const where = `FROM telemetry WHERE run = ${RUN_KEY} AND stream = ? AND seq > ? ORDER BY seq LIMIT ?`;
    const sizes = this.#rows<[number, number]>(`SELECT seq, length(body) ${where}`, [
      runId,
      stream,
      sinceSeq,
      MAX_BATCH_ROWS,
    ]);
    const count = rowsInBatch(sizes.map(([, size]) => size));
    const bodies = this.#rows<[string]>(`SELECT body ${where}`, [runId, stream, sinceSeq, count]).map(
      ([body]) => body,
    );
    return { runId, stream, firstSeq: sizes[0]?.[0] ?? sinceSeq + 1, bodies };
  }

  close(): void {
    this.#db.exec('PRAGMA wal_checkpoint(TRUNCATE)');
    this.#db.close();
  }

  #prune(mayHaveNewRuns: boolean): void {
    const oldRuns = `SELECT id FROM runs WHERE state = 'TERM' AND id <= (SELECT max(id) FROM runs) - ${MAX_RUNS}`;
    if (mayHaveNewRuns)
      this.#db.exec(
        `DELETE FROM telemetry WHERE run IN (${oldRuns}); DELETE FROM runs WHERE id IN (${oldRuns})`,
      );
    const used = () =>
      (this.#number('PRAGMA page_count') - this.#number('PRAGMA freelist_count')) *
      this.#number('PRAGMA page_size');
    const oldest =
      'DELETE FROM telemetry WHERE id <= (SELECT min(id) FROM telemetry) + ((SELECT max(id) FROM telemetry) - (SELECT min(id) FROM telemetry)) / 100';
    while (used() > this.#maxBytes && this.#statement(oldest).run([]).changes > 0);
  }

  #inTransaction(work: () => void): void {
    this.#db.exec('BEGIN IMMEDIATE');
    work();
    // After a throw this process exits, and SQLite rolls back.
    this.#db.exec('COMMIT');
  }

  #statement(sql: string): Database.Statement {
    const statement = this.#statements.get(sql) ?? this.#db.prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }

  /** The query's columns decide the row's type. */
  #rows<Row>(sql: string, parameters: unknown[]): Row[] {
    return this.#statement(sql).raw().all(parameters) as Row[];
  }

  #number(sql: string): number {
    return this.#rows<[number]>(sql, [])[0]?.[0] ?? 0;
  }
}

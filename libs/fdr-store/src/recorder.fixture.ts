import { randomUUID } from 'node:crypto';
import { readdirSync, rmdirSync, rmSync } from 'node:fs';
import {
  builtinKinds,
  defineRecordKind,
  incidentOf,
  FdrConfig,
  resolveConfig,
} from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { runtimeDir, tempDir } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { expect, onTestFinished, vi } from 'vitest';
import { realDisk } from './disk.js';
import { readFlight } from './index.js';
import { openFlight } from './recorder/open-flight.js';
import { Recorder } from './recorder/recorder.js';
import { RuntimeClaim } from './recorder/runtime-claim.js';
import { limitsFor } from './retention/limits.js';

export const Count = defineRecordKind(
  'count',
  Type.Object({ n: Type.Number(), noise: Type.Optional(Type.Number()) }),
);
export const COMPLETED = { outcome: 'completed', exit_reason: 'test' };

/** So that what a poll deletes is gone when it returns. */
const promptDisk = {
  ...realDisk,
  removeInBackground(paths, done) {
    for (const path of paths) {
      if (!realDisk.isRealDir(path)) rmSync(path, { force: true });
      else if (readdirSync(path).length === 0) rmdirSync(path);
    }
    done();
  },
};

/** Real rings and the real recorder, polled by hand on a clock that the test moves. */
export class RecorderFixture {
  nowNs = 1;
  wallOffsetMs = 0;
  reports = [];
  jobs = [];
  clients = new Map();
  published = new Map();

  constructor({
    disk = promptDisk,
    config = {},
    flightsDir = disk === promptDisk ? tempDir() : '/flights',
    rings = runtimeDir(),
  } = {}) {
    this.disk = disk;
    this.config = resolveConfig(
      FdrConfig,
      { flights_dir: flightsDir, runtime_dir: rings, ...config },
      'test',
    );
    this.flightId = randomUUID();
    onTestFinished(() => this.close());
  }

  /** From here on, producers date their records by the test's clock too. */
  shareClock() {
    const spy = vi.spyOn(process.hrtime, 'bigint').mockImplementation(() => {
      this.nowNs += 1000;
      return BigInt(Math.round(this.nowNs));
    });
    onTestFinished(() => spy.mockRestore());
    this.nowNs = 1000e9;
    return this;
  }

  /** Starts a recorder. With the same flight id as before, it resumes. */
  start(flightId = this.flightId, handoverState) {
    this.flightId = flightId;
    const clock = {
      monotonicNs: () => this.nowNs,
      wallMs: () => 1.8e12 + this.wallOffsetMs + Math.floor(this.nowNs / 1e6),
    };
    const settings = { config: this.config, flightId, simulated: false, replayed: false };
    const report = (level, kind, msg) => this.reports.push({ level, kind, msg });
    const recoveryQueue = {
      add: (job) => this.jobs.push(job),
      recover: (dir) => this.jobs.push({ type: 'recover', dir }),
      isHolding: false,
      has: () => false,
      needs: () => false,
      cancel: () => undefined,
      running: undefined,
    };
    const claim = new RuntimeClaim(this.config.runtime_dir);
    this.claim = claim;
    this.flight = openFlight({
      disk: this.disk,
      settings,
      clock,
      handover: claim.handover,
      handoverState,
      report,
    });
    this.dir = this.flight.dir;
    this.recorder = new Recorder({
      disk: this.disk,
      clock,
      settings,
      limits: limitsFor(this.config, this.disk.space(this.config.flights_dir).totalBytes),
      claim,
      handoverState,
      flight: this.flight,
      recoveryQueue,
      report,
    });
    return this;
  }

  client(producerId, options = {}) {
    if (!this.clients.has(producerId)) {
      this.clients.set(
        producerId,
        FdrClient.open({
          producerId,
          runtimeDir: this.config.runtime_dir,
          capacityBytes: 65_536,
          ...options,
        }),
      );
    }
    return this.clients.get(producerId);
  }

  /** Each record's `n` equals its seq. */
  publish(producerId, count, noise) {
    const first = this.published.get(producerId) ?? 0;
    for (let n = first; n < first + count; n++)
      this.client(producerId).publish(Count, noise ? { n, noise: noise() } : { n });
    this.published.set(producerId, first + count);
    return this;
  }

  /** Its text is its signature too. */
  incident(text) {
    this.client('witness').publish(builtinKinds.IncidentRecord, incidentOf('test', 'user', text, text));
    return this;
  }

  poll(afterMs = 0) {
    this.nowNs += afterMs * 1e6;
    this.recorder.poll();
    return this;
  }

  /** Takes what is in the rings, and lets enough time pass for the sync. */
  sync() {
    return this.poll().poll().poll(450);
  }

  /** As SIGKILL would: nothing more is written, and the locks go. */
  kill() {
    this.recorder?.close();
    this.claim?.release();
    this.recorder = undefined;
    return this;
  }

  seal() {
    expect(this.recorder.end(COMPLETED)).toBe(true);
    this.manifest = this.recorder.seal(COMPLETED);
    return this.kill();
  }

  close() {
    this.kill();
    for (const client of this.clients.values()) client.close();
    this.clients.clear();
  }
}

export async function recordsOf(path, options) {
  const records = [];
  for await (const record of readFlight(path, options)) records.push(record);
  return records;
}

/** A producer's seqs that are recorded or in an overrun, in order, with repeats kept. */
export function accountedSeqs(records, producerId) {
  const recorded = records.filter((record) => record.producer_id === producerId);
  expect(recorded.map(({ payload }) => payload.n)).toEqual(recorded.map(({ seq }) => seq));
  const dropped = records
    .filter(({ kind, payload }) => kind === 'overrun' && payload.producer_id === producerId)
    .flatMap(({ payload }) => range(payload.dropped_count, payload.first_seq));
  return [...recorded.map(({ seq }) => seq), ...dropped].sort((a, b) => a - b);
}

export const payloadsOf = (records, kind) =>
  records.filter((record) => record.kind === kind).map(({ payload }) => payload);

export const range = (length, first = 0) => Array.from({ length }, (_, index) => first + index);

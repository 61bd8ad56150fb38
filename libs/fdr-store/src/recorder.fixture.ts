import { randomUUID } from 'node:crypto';
import { defineRecordKind, FdrConfig, resolveConfig } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { runtimeDir, tempDir } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { expect, onTestFinished } from 'vitest';
import { realDisk } from './disk.js';
import { readFlight } from './index.js';
import { openFlight } from './recorder/open-flight.js';
import { Recorder } from './recorder/recorder.js';

export const Count = defineRecordKind(
  'count',
  Type.Object({ n: Type.Number(), noise: Type.Optional(Type.Number()) }),
);
export const COMPLETED = { outcome: 'completed', exit_reason: 'test' };

/** Real rings and the real recorder, polled by hand on a clock that the test moves. */
export class RecorderFixture {
  nowNs = 1;
  wallOffsetMs = 0;
  reports = [];
  clients = new Map();
  published = new Map();

  constructor({
    disk = realDisk,
    config = {},
    flightsDir = disk === realDisk ? tempDir() : '/flights',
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

  /** Starts a recorder. With the same flight id as before, it resumes. */
  start(flightId = this.flightId) {
    this.flightId = flightId;
    const clock = {
      monotonicNs: () => this.nowNs,
      wallMs: () => 1.8e12 + this.wallOffsetMs + Math.floor(this.nowNs / 1e6),
    };
    const settings = { config: this.config, flightId, simulated: false, replayed: false };
    const report = (level, kind, msg) => this.reports.push({ level, kind, msg });
    const recoveryQueue = {
      add: () => undefined,
      has: () => false,
      cancel: () => undefined,
      running: undefined,
    };
    this.flight = openFlight(this.disk, settings, clock, report);
    this.dir = this.flight.dir;
    this.recorder = new Recorder({
      disk: this.disk,
      clock,
      settings,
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

  poll(afterMs = 0) {
    this.nowNs += afterMs * 1e6;
    this.recorder.poll();
    return this;
  }

  /** Takes what is in the rings, and lets enough time pass for the sync. */
  sync() {
    return this.poll().poll(400);
  }

  /** As SIGKILL would: nothing more is written, and the locks go. */
  kill() {
    this.recorder?.close();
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

export const range = (length, first = 0) => Array.from({ length }, (_, index) => first + index);

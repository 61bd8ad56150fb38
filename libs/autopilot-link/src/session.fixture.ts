import { builtinKinds } from '@flight-companion/contracts';
import { decodeFrames, heartbeat } from '@flight-companion/test-support/mavlink';
import { expect } from 'vitest';
import { NO_TRAFFIC } from './helper/protocol.js';
import { Session } from './helper/session.js';

/** A session on a clock that the test moves, with one channel. Every record is checked against its kind. */
export class SessionFixture {
  nowMs = 1_000_000;
  health = {};
  records = [];
  /** Each with `atMs`. */
  sent = [];
  link;
  channel = {
    write: (bytes) =>
      this.sent.push(...decodeFrames(bytes).map((each) => ({ ...each, atMs: this.nowMs }))) > 0,
  };

  constructor(settings = {}, afterSilenceMs = undefined) {
    const defaults = {
      endpoint: { type: 'udpin' },
      componentId: 191,
      sends: 'all',
      reboots: 0,
      traffic: NO_TRAFFIC,
    };
    this.session = new Session(
      { ...defaults, ...settings },
      () => this.nowMs,
      (report) => {
        const { records, link } = JSON.parse(JSON.stringify(report));
        for (const { kind, payload } of records) expect(builtinKinds[kind].explain(payload)).toBeUndefined();
        this.records.push(...records);
        this.link = link ?? this.link;
      },
    );
    this.session.onOpen(afterSilenceMs === undefined ? undefined : { channel: this.channel, afterSilenceMs });
  }

  hear(...frames) {
    if (frames.length > 0) this.session.onData(this.channel, Buffer.concat(frames));
    return this;
  }

  /** `framesAt` is asked every `stepMs`, with the time on the session's clock. */
  run(seconds, framesAt = () => [heartbeat()], stepMs = 200) {
    for (const untilMs = this.nowMs + seconds * 1000; this.nowMs < untilMs;) {
      this.nowMs += stepMs;
      this.hear(...framesAt(this.nowMs));
      if (this.nowMs % 1000 === 0) this.session.onHealth(this.health);
      if (this.nowMs % 200 === 0) this.session.tick();
    }
    return this;
  }

  finish() {
    this.session.finish(this.health);
    return this;
  }

  /** `name` is the kind's, without "autopilot.". */
  recorded = (name) => this.records.filter(({ kind }) => builtinKinds[kind].name === `autopilot.${name}`);
  payloads = (name) => this.recorded(name).map(({ payload }) => payload);
  sentAs = (name) => this.sent.filter((each) => each.name === name);
  takeTexts = () =>
    this.sent
      .splice(0)
      .flatMap(({ name, fields }) => (name === 'STATUSTEXT' ? `${fields.severity} ${fields.text}` : []));
  takeRequests = () =>
    this.sent.splice(0).flatMap(({ name, fields }) => (name === 'COMMAND_LONG' ? fields.param1 : []));
}

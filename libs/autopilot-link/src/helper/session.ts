import type { Frame } from '../codec/frame.js';
import { FrameParser } from '../codec/parser.js';
import type { ComputerHealth } from '../pilot/health.js';
import { SendSchedule } from '../pilot/send-schedule.js';
import type { Channel, TransportEvents, TransportFailure } from '../transport/transport.js';
import type { Heard } from '../vehicle/records.js';
import { LOST_AFTER_MS, Vehicle } from '../vehicle/vehicle.js';
import type { HelperSettings, Obstacle, Report, Traffic } from './protocol.js';

export const TICK_MS = 250;
/** A tick that is this late shows that the process was paused, and that frames may be waiting. */
const PAUSE_MS = 1000;
const TRAFFIC_MS = 10_000;
const MAX_RECORDS_A_REPORT = 64;
/** Time for a greeting and its answer. */
const GIVE_UP_GREETING_MS = 3000;

type Greeting = Parameters<TransportEvents['onOpen']>[0];

/** All of the link but its transport: bytes and health go in, and records and frames come out. */
export class Session implements TransportEvents {
  readonly #settings: HelperSettings;
  readonly #nowMs: () => number;
  readonly #report: (report: Report) => void;
  readonly #traffic: Traffic;
  readonly #vehicle: Vehicle;
  readonly #sendSchedule: SendSchedule;
  readonly #parsers = new Map<Channel, FrameParser>();
  #records: Heard[] = [];
  #isUrgent = false;
  #isAnswerDue = false;
  /** Where the autopilot was last heard. */
  #channel: Channel | undefined;
  #greeting: Greeting;
  #failure: TransportFailure | undefined;
  /** When each of these last happened. */
  readonly #last = {
    open: Infinity,
    data: -Infinity,
    frame: -Infinity,
    noise: -Infinity,
    tick: 0,
    traffic: 0,
  };

  constructor(settings: HelperSettings, nowMs: () => number, report: (report: Report) => void) {
    this.#settings = settings;
    this.#nowMs = nowMs;
    this.#report = report;
    this.#traffic = { ...settings.traffic };
    this.#vehicle = new Vehicle(settings, this.#record);
    this.#sendSchedule = new SendSchedule(settings.componentId, this.#vehicle, this.#record);
    this.#last.traffic = nowMs();
    this.#last.tick = this.#last.traffic;
  }

  onOpen(greeting?: Greeting): void {
    // A port that opens and is gone again, over and over, must still come to be called silent.
    if (this.#failure || this.#last.open === Infinity) this.#last.open = this.#nowMs();
    this.#greeting = greeting;
    this.#failure = undefined;
  }

  onFailure(failure: TransportFailure): void {
    this.#failure = failure;
    this.#greeting = undefined;
  }

  onData(channel: Channel, bytes: Uint8Array): void {
    let parser = this.#parsers.get(channel);
    if (!parser) {
      parser = new FrameParser(this.#traffic, (frame) => this.#onFrame(frame, channel));
      this.#parsers.set(channel, parser);
    }
    this.#last.data = this.#nowMs();
    this.#traffic.bytes_received += bytes.length;
    const noiseBytes = this.#traffic.noise_bytes;
    parser.push(bytes);
    if (this.#traffic.noise_bytes > noiseBytes) this.#last.noise = this.#last.data;
    if (this.#isUrgent) this.#send();
  }

  onClose(channel: Channel, isLost: boolean): void {
    this.#parsers.get(channel)?.end();
    this.#parsers.delete(channel);
    if (isLost) this.#traffic.disconnects++;
    if (this.#channel === channel) this.#channel = undefined;
    if (this.#greeting?.channel === channel) this.#greeting = undefined;
  }

  tick(): void {
    const nowMs = this.#nowMs();
    const wasPaused = nowMs - this.#last.tick > PAUSE_MS;
    this.#last.tick = nowMs;
    if (!wasPaused) this.#vehicle.tick(nowMs);
    if (nowMs - this.#last.traffic >= TRAFFIC_MS) this.#recordTraffic(nowMs);
    if (this.#isAnswerDue) this.#send({ traffic: { ...this.#traffic }, obstacle: this.#obstacle(nowMs) });
    else if (this.#records.length > 0) this.#send();
    this.#isAnswerDue = false;
  }

  /** It is answered at the next tick, which saves the host a wake-up. */
  onHealth(health: ComputerHealth): void {
    const nowMs = this.#nowMs();
    this.#sendSchedule.takeTurn(health, nowMs, this.#writer(nowMs));
    this.#isAnswerDue = true;
  }

  finish(health: ComputerHealth): void {
    const nowMs = this.#nowMs();
    this.#sendSchedule.finish(health, nowMs, this.#writer(nowMs));
    this.#vehicle.flush();
    this.#recordTraffic(nowMs);
    this.#send({ traffic: { ...this.#traffic }, obstacle: undefined });
  }

  readonly #record = (record: Heard): void => {
    this.#records.push(record);
    if (record.kind === 'AutopilotStateRecord') this.#sendSchedule.noteState(record.payload);
    this.#isUrgent ||=
      record.kind === 'AutopilotStateRecord' ||
      record.kind === 'AutopilotText' ||
      this.#records.length >= MAX_RECORDS_A_REPORT;
  };

  #onFrame(frame: Frame, channel: Channel): void {
    this.#last.frame = this.#last.data;
    if (this.#vehicle.hear(frame, this.#last.data)) this.#channel = channel;
  }

  #channelToSendOn(nowMs: number): Channel | undefined {
    const { sends } = this.#settings;
    const greeting = this.#greeting;
    const isKnown = this.#vehicle.autopilot !== undefined;
    if (sends === 'nothing' || (sends === 'greetings' && isKnown)) return undefined;
    if (this.#channel && (this.#vehicle.state.is_connected || !greeting)) return this.#channel;
    // At a wrong baud rate there is noise, and what we sent would be noise to the autopilot.
    const silentMs = nowMs - Math.max(this.#last.open, this.#last.data);
    return greeting && silentMs >= greeting.afterSilenceMs ? greeting.channel : this.#channel;
  }

  #writer(nowMs: number): ((frame: Uint8Array) => boolean) | undefined {
    const channel = this.#channelToSendOn(nowMs);
    return channel && ((frame) => this.#write(channel, frame));
  }

  #write(channel: Channel, frame: Uint8Array): boolean {
    const isSent = channel.write(frame);
    this.#traffic[isSent ? 'frames_sent' : 'frames_unsent']++;
    if (isSent) this.#traffic.bytes_sent += frame.length;
    return isSent;
  }

  #obstacle(nowMs: number): Obstacle | undefined {
    if (this.#vehicle.state.is_connected) return undefined;
    if (this.#failure) return this.#failure;
    const { open, data, frame, noise } = this.#last;
    const greetingMs = data > -Infinity ? 0 : (this.#greeting?.afterSilenceMs ?? 0) + GIVE_UP_GREETING_MS;
    if (nowMs - open < Math.max(LOST_AFTER_MS, greetingMs)) return undefined;
    const isRecent = (atMs: number) => nowMs - atMs < LOST_AFTER_MS - PAUSE_MS;
    return {
      code: !isRecent(data) ? 'silent' : isRecent(noise) && !isRecent(frame) ? 'not_mavlink' : 'no_autopilot',
    };
  }

  #recordTraffic(atMs: number): void {
    this.#last.traffic = atMs;
    this.#record({ kind: 'AutopilotTraffic', atMs, payload: { ...this.#traffic } });
  }

  #send(link?: Report['link']): void {
    const records = this.#records;
    this.#records = [];
    this.#isUrgent = false;
    this.#report(link ? { records, link } : { records });
  }
}

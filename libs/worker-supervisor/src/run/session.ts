import { randomBytes } from 'node:crypto';
import { WORKER_PROTOCOL_VERSION, type WorkerCommand } from '@flight-companion/contracts';
import { LineSplitter } from '@flight-companion/logging';
import type { WorkerProcess } from '../process/worker-process.js';
import { Outbox } from './outbox.js';

const MAX_LINE_BYTES = 1024 * 1024;

export type Welcome = Extract<WorkerCommand, { type: 'welcome' }>;

export interface SessionHooks {
  readonly onLine: (text: string) => void;
  readonly onRejected: (problem: string) => void;
  /** Asked after each chunk of output. While it is false, the worker's own writes block. */
  readonly mayRead: () => boolean;
  /** The process group is gone, and its output has been read. */
  readonly onGone: (failure: string | undefined) => void;
}

/** One process of a run, and the messages to and from it. Its token stops working when the process is gone. */
export class Session {
  readonly process: WorkerProcess;
  readonly outbox = new Outbox();
  readonly ended = new AbortController();
  wantsThermal = false;
  welcome: Welcome | undefined;

  constructor(process: WorkerProcess, { onLine, onRejected, mayRead, onGone }: SessionHooks) {
    this.process = process;
    const lines = new LineSplitter(MAX_LINE_BYTES, {
      onLine,
      onTooLong: (bytes) => onRejected(`a line of ${bytes} bytes, over the limit of 1 MiB`),
    });
    process.stdout.on('data', (chunk: Buffer) => {
      lines.push(chunk);
      process.setReading(mayRead());
    });
    void process.finished.then((failure) => {
      lines.end();
      this.ended.abort();
      onGone(failure);
    });
  }

  /** For a worker that said hello on its standard output. Over gRPC, commands wait for the control stream. */
  connectStdin(): void {
    const { stdin } = this.process.child;
    if (!stdin) return;
    stdin.on('drain', () => this.outbox.flush());
    this.outbox.connect({ send: (command) => stdin.write(`${JSON.stringify(command)}\n`) });
  }

  sendWelcome(terms: Omit<Welcome, 'type' | 'protocol_version' | 'token'>): void {
    const token = randomBytes(24).toString('hex');
    this.welcome = { type: 'welcome', protocol_version: WORKER_PROTOCOL_VERSION, token, ...terms };
    this.send(this.welcome);
  }

  /** A process that has not been welcomed gets nothing. */
  send(command: WorkerCommand): void {
    if (this.welcome) this.outbox.send(command);
  }
}

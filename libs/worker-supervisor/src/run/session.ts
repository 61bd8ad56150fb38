import { randomBytes } from 'node:crypto';
import { withoutSecrets, WORKER_PROTOCOL_VERSION, type WorkerCommand } from '@flight-companion/contracts';
import { LineSplitter } from '@flight-companion/logging';
import { readLine, readTooLong, type ReadLine } from '../lines/message.js';
import { OutputTail, type PrintedLine } from '../lines/output-tail.js';
import type { ProcessExit, WorkerProcess } from '../process/worker-process.js';
import { Outbox } from './outbox.js';

const MAX_LINE_BYTES = 1024 * 1024;

export type Welcome = Extract<WorkerCommand, { type: 'welcome' }>;

export interface SessionHooks {
  /** A line that is, or was meant as, a message. */
  readonly onMessage: (line: ReadLine) => void;
  readonly onText: (text: string, stream: PrintedLine['stream']) => void;
  /** Asked after each chunk of output. While it is false, the worker's own writes block. */
  readonly mayRead: () => boolean;
  /** All its processes are gone, and their output has been read. */
  readonly onGone: (exit: ProcessExit, lastLines: PrintedLine[]) => void;
}

/** One process of a run, and the messages to and from it. Its token stops working when the process is gone. */
export class Session {
  readonly process: WorkerProcess;
  readonly outbox = new Outbox();
  readonly ended = new AbortController();
  wantsThermal = false;
  welcome: Welcome | undefined;

  constructor(process: WorkerProcess, { onMessage, onText, mayRead, onGone }: SessionHooks) {
    this.process = process;
    const tail = new OutputTail();
    const print = (printed: string, stream: PrintedLine['stream']) => {
      const text = withoutSecrets(printed);
      tail.add(stream, text);
      onText(text, stream);
    };
    const take = (line: ReadLine) => {
      if (line.text !== undefined) print(line.text, 'stdout');
      if (line.message ?? line.invalid) onMessage(line);
    };
    const stdout = new LineSplitter(MAX_LINE_BYTES, {
      onLine: (text) => take(readLine(text)),
      onTooLong: (bytes, excerpt = '') => take(readTooLong(bytes, excerpt)),
    });
    const stderr = new LineSplitter(MAX_LINE_BYTES, {
      onLine: (text) => print(text, 'stderr'),
      onTooLong: (_, excerpt = '') => print(excerpt, 'stderr'),
    });
    process.stdout.onData = (chunk) => {
      stdout.push(chunk);
      process.stdout.setReading(mayRead());
    };
    process.stderr.onData = (chunk) => stderr.push(chunk);
    void process.finished.then((exit) => {
      stdout.end();
      stderr.end();
      this.ended.abort();
      onGone(exit, tail.lines());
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

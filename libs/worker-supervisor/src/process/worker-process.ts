import { spawn, type ChildProcess } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { WorkerConfig } from '@flight-companion/contracts';
import { withOomScore } from '@flight-companion/runtime';
import { adopt } from './adopt.js';
import type { ProcessFamily } from './family.js';
import type { Guardian } from './guardian.js';
import { oomFaultOf, type OomCheck, type OomKill } from './oom-kill.js';
import { OutputChannel } from './output-channel.js';
import { explainSpawn } from './start-failure.js';

export interface ProcessExit {
  /** Undefined after exit code 0. */
  readonly failure: string | undefined;
  readonly exit_code: number | null;
  readonly signal: string | null;
  /** It was asked to stop, and outlasted its `stop_timeout_s`. */
  readonly wasOverdue: boolean;
  readonly oom_kill?: OomKill;
}

export const failedWithoutExit = (failure: string): ProcessExit => ({
  failure,
  exit_code: null,
  signal: null,
  wasOverdue: false,
});

/** One launch of a worker, from the spawn until it and all that it started are gone. */
export class WorkerProcess {
  readonly stdout: OutputChannel;
  readonly stderr: OutputChannel;
  readonly child: ChildProcess;
  /** The worker's own process has ended. Its children may take a while yet. */
  readonly exited: Promise<ProcessExit>;
  /** The family has ended, or cannot be ended, and its output is read. */
  readonly finished: Promise<ProcessExit>;
  /** The family is really gone. */
  readonly gone: Promise<void>;
  /** Undefined if it could not be started. */
  readonly family: ProcessFamily | undefined;
  /** From its hello. */
  poolOwner: number | undefined;
  #isEnding = false;
  #wasAsked = false;
  #onAsked: () => void = () => undefined;

  constructor(config: WorkerConfig, env: NodeJS.ProcessEnv, guardian: Guardian, wasOomKilled?: OomCheck) {
    const [program = '', ...args] = config.command;
    const channels: OutputChannel[] = [];
    try {
      this.stdout = new OutputChannel(config.pty);
      channels.push(this.stdout);
      this.stderr = new OutputChannel(config.pty);
      channels.push(this.stderr);
      const outputs = channels.map(({ writerFd }) => writerFd);
      // A worker does not inherit this process's protection against the OOM killer.
      this.child = withOomScore(0, () =>
        spawn(program, args, { cwd: config.cwd, env, detached: true, stdio: ['pipe', ...outputs] }),
      );
    } catch (error) {
      for (const channel of channels) channel.close();
      throw error;
    }
    const { child } = this;
    const variable = `COMPANION_RUN_ID=${env.COMPANION_RUN_ID ?? ''}`;
    const adoption = { worker: config.name, variable, stopSignal: config.stop_signal };
    const family = child.pid === undefined ? undefined : adopt(child.pid, adoption);
    this.family = family;
    if (family) guardian.watch(family.id);
    child.stdin?.on('error', () => undefined);

    const ended = new Promise<ProcessExit>((done) => {
      child.on('error', (error) => done(failedWithoutExit(explainSpawn(error, config))));
      child.on('exit', (exit_code, signal) => {
        const how = signal ? `it was ended by ${signal}` : `it exited with code ${exit_code ?? 0}`;
        done({ failure: exit_code === 0 ? undefined : how, exit_code, signal, wasOverdue: false });
      });
    });
    // Its children are ended meanwhile.
    this.exited = ended.then(async (exit) => {
      const { failure, exit_code, signal } = exit;
      if (!wasOomKilled || failure === undefined || child.pid === undefined || this.#wasAsked) return exit;
      return { ...exit, ...(await oomFaultOf({ pid: child.pid, exit_code, signal }, failure, wasOomKilled)) };
    });
    const asked = new Promise<void>((done) => {
      this.#onAsked = done;
    });
    this.finished = Promise.race([ended, asked]).then(async (early) => {
      const exit = await this.#end(config.stop_timeout_s * 1000, early === undefined);
      for (const channel of channels) channel.close();
      child.stdin?.destroy();
      child.unref();
      return exit;
    });
    this.gone = this.finished.then(async () => {
      if (!family) return;
      while (family.isAlive()) await sleep(1000, undefined, { ref: false });
      family.release();
      guardian.forget(family.id);
    });
  }

  /** Its stop signal, and after its `stop_timeout_s` SIGKILL. */
  kill(): void {
    this.#wasAsked = true;
    this.#onAsked();
  }

  /** For a plain program, which cannot be asked. */
  setStopped(isStopped: boolean): void {
    if (!this.#isEnding) this.family?.signal(isStopped ? 'SIGSTOP' : 'SIGCONT');
  }

  /** Children that outlive the worker get the same treatment as the worker would. */
  async #end(stopTimeoutMs: number, wasAsked: boolean): Promise<ProcessExit> {
    this.#isEnding = true;
    const result = (await this.family?.end(stopTimeoutMs, this.poolOwner)) ?? 'stopped';
    const wasOverdue = wasAsked && result !== 'stopped';
    if (result === 'unkillable' && (this.child.exitCode ?? this.child.signalCode) === null)
      return { ...failedWithoutExit('it cannot be killed, and may be stuck in a driver'), wasOverdue };
    return { ...(await this.exited), wasOverdue };
  }
}

import type { WorkerCommand } from '@flight-companion/contracts';

export interface CommandChannel {
  /** Returns false when it is backed up. It then calls `Outbox.flush` once it is not. */
  send(command: WorkerCommand): boolean;
}

/** Commands on their way to one process. While it does not read, only the newest of each type waits. */
export class Outbox {
  readonly #waiting = new Map<WorkerCommand['type'], WorkerCommand>();
  #channel: CommandChannel | undefined;
  #isBackedUp = false;

  connect(channel: CommandChannel | undefined): void {
    this.#channel = channel;
    this.flush();
  }

  isConnectedTo(channel: CommandChannel): boolean {
    return this.#channel === channel;
  }

  send(command: WorkerCommand): void {
    this.#waiting.delete(command.type);
    this.#waiting.set(command.type, command);
    if (!this.#isBackedUp) this.flush();
  }

  flush(): void {
    this.#isBackedUp = false;
    for (const [type, command] of this.#waiting) {
      if (!this.#channel || this.#isBackedUp) return;
      this.#waiting.delete(type);
      this.#isBackedUp = !this.#channel.send(command);
    }
  }
}

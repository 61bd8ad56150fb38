import { BroadcastChannel } from 'node:worker_threads';

/** Messages that reach every thread of this process, and every package's own copy of the runtime. */
export class Broadcast<Message> {
  readonly #name: string;

  constructor(topic: string) {
    this.#name = `flight-companion.${topic}`;
  }

  post(message: Message): void {
    // A channel that stayed open would queue what the others post.
    const channel = new BroadcastChannel(this.#name);
    channel.postMessage(message);
    channel.close();
  }

  /** Hears what is posted from now on. It keeps nothing alive. */
  follow(onMessage: (message: Message) => void): void {
    const channel = new BroadcastChannel(this.#name);
    // Only `post` writes to it.
    channel.onmessage = (event) => onMessage((event as { data: Message }).data);
    channel.unref();
  }
}

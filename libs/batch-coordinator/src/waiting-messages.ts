import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';

/** Takes the messages that wait in a port, without a turn of the event loop. */
export function* waitingMessages(port: MessagePort): Generator<unknown, void> {
  for (;;) {
    const next = receiveMessageOnPort(port);
    if (!next) return;
    yield next.message;
  }
}

import { MessageChannel, type MessagePort } from 'node:worker_threads';
import type { LinkState, LinkView, Logger } from '@flight-companion/contracts';
import { LinkBus } from '@flight-companion/link-monitor';

type Answer = 'next' | 'failure';

/** A port that carries the link's state to another thread. Each state waits for that thread to ask, so none pile up. */
export function shareLink(link: LinkView): MessagePort {
  const { port1, port2 } = new MessageChannel();
  const states = link.subscribe();
  const sendNext = () =>
    void states.next().then(({ done, value }) => (done ? undefined : port1.postMessage(value)));
  port1.on('message', (answer: Answer) => (answer === 'next' ? sendNext() : link.reportFailure()));
  port1.on('close', () => void states.return?.()).unref();
  sendNext();
  return port2;
}

/** The other thread's end. */
export function followLink(port: MessagePort, logger: Logger): LinkView {
  const answer = (message: Answer) => port.postMessage(message);
  const bus = new LinkBus({ logger, onFailureReport: () => answer('failure') });
  port.on('message', (state: LinkState) => {
    bus.publish(state);
    answer('next');
  });
  return bus;
}

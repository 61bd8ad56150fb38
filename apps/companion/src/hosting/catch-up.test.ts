import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CatchingUpFeed } from './catch-up.js';

test('every call reaches the feed once, at most one is held, and none is after a refusal', () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.constantFrom('call', 'turn', 'answer', 'fail')), async (actions) => {
      const seen = [];
      let flying;
      let hasRefused = false;
      const feed = new CatchingUpFeed(
        {
          get inFlight() {
            return flying ? 1 : 0;
          },
          submit(input) {
            seen.push(input);
            hasRefused ||= flying !== undefined;
            return new Promise((answer, fail) => {
              if (flying) fail();
              else flying = { answer, fail };
            });
          },
        },
        1,
      );
      let calls = 0;
      for (const action of [...actions, 'answer']) {
        if (action === 'call') {
          const mayHold = !hasRefused;
          feed.submit(calls).catch(() => undefined);
          expect(mayHold || seen.includes(calls)).toBe(true);
          calls++;
        } else {
          flying?.[action]?.();
          if (action !== 'turn') flying = undefined;
          await turn();
        }
        expect(calls - seen.length).toBeLessThanOrEqual(1);
      }
      expect(seen.toSorted((a, b) => a - b)).toEqual([...Array(calls).keys()]);
    }),
  ));

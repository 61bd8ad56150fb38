import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { REPOSITORY, waitFor } from '@flight-companion/test-support';
import { expect } from 'vitest';

const PAGE = readFileSync(join(REPOSITORY, 'docs/tutorial.md'), 'utf8');
/** A block of commands with the output that is shown below it, or the one step that is done by hand. */
const STEP = /```sh\n([^]*?)```(?:\s+```text\n([^]*?)\n```)?|pull the board's plug/g;
const [pack, install, ...steps] = PAGE.matchAll(STEP);

export const TUTORIAL_INSTALL = [pack[1], install[1]];

/** The lines in their order, with anything between them, and in place of each `…`. */
function patternOf(shown) {
  const literal = (text) =>
    text
      .trim()
      .replace(/[^\w\s]/g, '\\$&')
      .replace(/\s+/g, ' +');
  const lines = shown.split('\n').map((line) => `^ *${line.split('…').map(literal).join('.*')}$`);
  return new RegExp(lines.join('[^]*'), 'm');
}

/** Types each command after the install. Where the page shows output, it asks until that comes, as a reader would. */
export async function followTutorial(board) {
  for (const [, commands, shown] of steps) {
    if (commands === undefined) {
      await board.cutPower();
      await board.boot();
    } else if (shown === undefined) await board.pilot(commands);
    else
      await waitFor(async () => {
        expect(await board.pilot(commands)).toMatch(patternOf(shown));
        return true;
      }, 60_000);
  }
}

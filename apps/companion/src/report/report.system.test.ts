import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { defineRecordKind } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { systemTest, tempDir } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { expect } from 'vitest';
import { Board, range } from '../cli.fixture.js';
import { HOSTILE, openPage } from '../page/browser.fixture.js';

systemTest(
  'any field can be charted, all charts zoom together, and text stays text',
  ['chromium'],
  async () => {
    const board = new Board();
    const run = await board.start(['--sysfs-root', tempDir()]);
    const client = FdrClient.open({ producerId: 'odd', runtimeDir: board.runtimeDir });
    const keys = ['a', 'b', 'c', HOSTILE];
    const Odd = defineRecordKind(
      'odd',
      Type.Object(Object.fromEntries(keys.map((key) => [key, Type.Number()]))),
    );
    for (const n of range(50)) client.publish(Odd, Object.fromEntries(keys.map((key) => [key, n])));
    client.close();
    await run.stop();
    const out = join(tempDir(), 'r.html');
    await board.flights('report', '--out', out);
    const { page, sees, faults } = await openPage(pathToFileURL(out).href);
    await sees('#verdict', /Time throttled\? unknown.*Peak CPUunknown/);
    await sees('#statistics td', 'onerror');
    await page.locator('select').selectOption({ index: 4 });
    await sees('#fields figcaption', 'onerror');

    const pictures = () =>
      page.locator('canvas').evaluateAll((all) =>
        all
          .filter((each) => each.closest('.chart'))
          .slice(0, 2)
          .concat(all.slice(-1))
          .map((each) => each.toDataURL()),
      );
    const whole = await page.locator('#view').textContent();
    const before = await pictures();
    await page.locator('.u-over').first().scrollIntoViewIfNeeded();
    const { x, y, width } = await page.locator('.u-over').first().boundingBox();
    await page.mouse.move(x + width / 2, y + 60);
    await page.mouse.down();
    await page.mouse.move(x + width * 0.75, y + 60, { steps: 4 });
    await page.mouse.up();
    const seconds = (text) => text.split(' to ').map((time) => Number.parseFloat(time));
    const [, end] = seconds(whole);
    const [from, to] = seconds(await page.locator('#view').textContent());
    expect(from / end).toEqual(expect.closeTo(0.5, 1));
    expect(to / end).toEqual(expect.closeTo(0.75, 1));
    expect((await pictures()).map((picture, index) => picture === before[index])).toEqual([
      false,
      false,
      false,
    ]);
    await page.getByText('Whole flight').click();
    expect([await page.locator('#view').textContent(), await page.locator('img').count(), faults]).toEqual([
      whole,
      0,
      [],
    ]);
  },
);

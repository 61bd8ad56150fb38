import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';

/** Text that runs if it is ever taken as HTML. */
export const HOSTILE = `</script><img src=x onerror="document.title='run'">`;

/** A page in real Chromium. `faults` collects its errors, and each request to anywhere else. */
export async function openPage(url) {
  const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
  // The browser itself resolves no names, so nothing leaves this machine.
  const browser = await chromium.launch({
    executablePath,
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1100, height: 800 } });
  page.setDefaultTimeout(40_000);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content.Security/.test(message.text()) && faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(url.split('?')[0]) || faults.push(request.url()));
  await page.goto(url);
  return {
    page,
    faults,
    sees: (selector, hasText) => page.locator(selector, { hasText }).first().waitFor(),
    /** Saves a picture when SCREENSHOTS names a folder. */
    shoot: async (name) =>
      process.env.SCREENSHOTS &&
      page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true }),
    async becomePhone() {
      await page.emulateMedia({ colorScheme: 'dark' });
      await page.setViewportSize({ width: 360, height: 700 });
      await page.waitForFunction(() => document.documentElement.scrollWidth <= 360);
    },
    /** Each box that is cut off or scrolls, and each number that is broken over two lines. */
    misfits: () =>
      page.evaluate(() => {
        const boxes = [...document.querySelectorAll('main *')].filter((box) => {
          if (!box.checkVisibility() || box.closest('.u-wrap, select')) return false;
          const isClipped =
            getComputedStyle(box).overflow !== 'visible' &&
            (box.scrollHeight > box.clientHeight + 1 || box.scrollWidth > box.clientWidth + 1);
          return (
            isClipped ||
            box.getBoundingClientRect().right >
              (box.parentElement.closest('section') ?? document.body).getBoundingClientRect().right
          );
        });
        const found = boxes.map((box) => box.outerHTML.slice(0, 100));
        const texts = document.createTreeWalker(document.querySelector('main'), NodeFilter.SHOW_TEXT);
        while (texts.nextNode()) {
          for (const { 0: number, index } of texts.currentNode.data.matchAll(
            /(?<![\w.-])\d[\d.,]*(?: (?:s|V|W|%|°C|MHz|[MG]B)\b)?/g,
          )) {
            const range = new Range();
            range.setStart(texts.currentNode, index);
            range.setEnd(texts.currentNode, index + number.length);
            if (new Set([...range.getClientRects()].map(({ top }) => top)).size > 1) found.push(number);
          }
        }
        return found;
      }),
    /** How many of a canvas's pixels are reddish, as a throttled span is. */
    redPixels: (selector) =>
      page
        .locator(selector)
        .first()
        .evaluate((canvas) => {
          const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
          return data.filter(
            (red, at) => at % 4 === 0 && red > 150 && data[at + 1] < 110 && data[at + 2] < 100,
          ).length;
        }),
  };
}

import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from './folders.js';

/** A file that stands in for /dev/kmsg. */
export class KernelLogFile {
  readonly path = join(tempDir(), 'kmsg');
  sequence = 100;

  constructor() {
    writeFileSync(this.path, '');
  }

  write(text: string, { priority = 3, agoS = 0, times = 1 } = {}): void {
    const microseconds = Math.max(0, Math.round(Number(process.hrtime.bigint() / 1000n) - agoS * 1e6));
    const lines = Array.from(
      { length: times },
      (_, index) => `${priority},${this.sequence + index},${microseconds},-;${text}\n`,
    );
    this.sequence += times;
    appendFileSync(this.path, lines.join(''));
  }
}

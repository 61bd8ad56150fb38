import type { builtinKinds, PayloadOf } from '@flight-companion/contracts';

const MAX_LINES = 200;
const MAX_CHARACTERS = 65_536;

export type PrintedLine = PayloadOf<typeof builtinKinds.WorkerExit>['last_lines'][number];

/** The last lines that a process printed. Each stream has its own limit, so chatter cannot push out a traceback. */
export class OutputTail {
  readonly #streams = { stdout: new StreamTail(), stderr: new StreamTail() };
  #count = 0;

  add(stream: PrintedLine['stream'], text: string): void {
    this.#streams[stream].add({ order: this.#count, stream, text: shortened(text) });
    this.#count++;
  }

  /** Oldest first. */
  lines(): PrintedLine[] {
    return [...this.#streams.stdout.lines, ...this.#streams.stderr.lines]
      .sort((a, b) => a.order - b.order)
      .map(({ stream, text }) => ({ stream, text }));
  }
}

class StreamTail {
  readonly lines: (PrintedLine & { order: number })[] = [];
  #characters = 0;

  add(line: PrintedLine & { order: number }): void {
    this.lines.push(line);
    this.#characters += line.text.length;
    while (this.lines.length > MAX_LINES || this.#characters > MAX_CHARACTERS)
      this.#characters -= this.lines.shift()?.text.length ?? 0;
  }
}

/** A line that could not fit alone keeps its ends, and leaves room for the lines around it. */
function shortened(text: string): string {
  const kept = MAX_CHARACTERS / 4;
  if (text.length <= MAX_CHARACTERS) return text;
  return `${text.slice(0, kept)}[${text.length - 2 * kept} characters left out]${text.slice(-kept)}`;
}

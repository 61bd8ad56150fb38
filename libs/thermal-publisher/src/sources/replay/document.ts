// A file whose readings are the items of a JSON array, or indented objects. It may be cut short anywhere.
// Items are found by a loop, because a regular expression runs out of stack on a long one.
import { parseObject, type Parsed } from './json.js';
import { readObject } from './lines.js';
import type { LineClock } from './times.js';

const MAX_ITEM_LENGTH = 1024 * 1024;
const LINE_BREAK = 0x0a;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPENING_BRACE = 0x7b;
const CLOSING_BRACE = 0x7d;

/** An array of objects, or indented objects, where other files have one reading a line. */
export const isJsonDocument = (text: string): boolean => /^ *(\[\s*\{|\{ *\n\s+")/m.test(text);

/** What each item holds, with the number of its first line. */
export function* parseDocument(document: string, clock: LineClock): Generator<[number, Parsed], void> {
  let number = 1;
  let previousStart = 0;
  for (const [start, end] of itemsOf(document)) {
    number += countLineBreaks(document.slice(previousStart, start));
    previousStart = start;
    yield [number, parseItem(document.slice(start, end), number, clock)];
  }
}

/** Where each item starts and ends. One that is never closed ends with the document. */
export function* itemsOf(document: string): Generator<[number, number], void> {
  const opening = /[{}"]|[^\s,[\]{}"]+/g;
  for (let found = opening.exec(document); found; found = opening.exec(document)) {
    if (found[0] === '{') opening.lastIndex = endOfObject(document, found.index);
    if (found[0] === '"') opening.lastIndex = endOfString(document, found.index);
    yield [found.index, opening.lastIndex];
  }
}

function parseItem(item: string, firstLine: number, clock: LineClock): Parsed {
  const isTooLong = item.length > MAX_ITEM_LENGTH;
  const object = isTooLong ? undefined : parseObject(item);
  if (object || !(isTooLong || item.includes('\n'))) return readObject(object, clock);
  const cause = isTooLong ? `over ${MAX_ITEM_LENGTH} characters long` : 'cut short or is not JSON';
  const lastLine = firstLine + countLineBreaks(item.trimEnd());
  return { warning: `it is ${cause}, and is left out as far as line ${lastLine}.` };
}

function endOfObject(document: string, start: number): number {
  let depth = 0;
  let at = start;
  while (at < document.length) {
    const code = document.charCodeAt(at);
    at = code === QUOTE ? endOfString(document, at) : at + 1;
    if (code === OPENING_BRACE) depth++;
    if (code === CLOSING_BRACE) depth--;
    if (depth === 0) break;
  }
  return at;
}

/** A string that is cut short ends with its line. */
function endOfString(document: string, start: number): number {
  let isEscaped = false;
  for (let at = start + 1; at < document.length; at++) {
    const code = document.charCodeAt(at);
    if (code === LINE_BREAK) return at;
    if (code === QUOTE && !isEscaped) return at + 1;
    isEscaped = code === BACKSLASH && !isEscaped;
  }
  return document.length;
}

function countLineBreaks(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; at++) if (text.charCodeAt(at) === LINE_BREAK) count++;
  return count;
}

// A listing has one line for each thing that a program can rely on. A line that goes, or changes, breaks a promise.
import { breaking, compatible, type Change } from './change.js';

export const LISTING = '.api.txt';

export function diffListings(before: string, after: string): Change[] {
  const missingFrom = (other: string, listing: string) => {
    const lines = new Set(other.split('\n'));
    return listing.split('\n').filter((line) => !lines.has(line));
  };
  return [
    ...missingFrom(after, before).map((line) => breaking(`"${line}" no longer holds`)),
    ...missingFrom(before, after).map((line) => compatible(`"${line}" is new`)),
  ];
}

// A listing describes one surface, with a line for each thing that a program can rely on. A line that goes, or
// changes, breaks a promise. Two words in a line turn that round:
//
//   "X requires Y" is a demand. It may go, and may come only with a new X.
//   "X accepts RANGE" holds for as long as X accepts every version in that range.
import semver from 'semver';
import { breaking, compatible, type Change } from './change.js';

export const LISTING = '.api.txt';

export const listingOf = (lines: readonly string[]): string =>
  [...new Set(lines)].map((line) => `${line}\n`).join('');

export function diffListings(before: string, after: string): Change[] {
  const [olds, news] = [before, after].map((text) => new Set(text.split('\n').filter(Boolean))) as [
    Set<string>,
    Set<string>,
  ];
  const successorOf = (line: string) => {
    const subject = /^.* accepts /.exec(line)?.[0];
    return subject === undefined ? undefined : [...news].find((each) => each.startsWith(subject));
  };
  const gone = [...olds].filter((line) => !news.has(line));
  const successors = new Set(gone.map(successorOf));
  const added = [...news].filter((line) => !olds.has(line) && !successors.has(line));
  return [
    ...gone.map((line) => judgeGone(line, successorOf(line))),
    ...added.map((line) =>
      olds.has(subjectOfRequirement(line) ?? '')
        ? breaking(`"${line}" is new, and old programs may not meet it`)
        : compatible(`"${line}" is new`),
    ),
  ];
}

const subjectOfRequirement = (line: string) => /^(.*) requires /.exec(line)?.[1];
const rangeOf = (line: string) => line.replace(/^.* accepts /, '');

function judgeGone(line: string, successor: string | undefined): Change {
  if (successor === undefined)
    return (subjectOfRequirement(line) === undefined ? breaking : compatible)(`"${line}" no longer holds`);
  const old = rangeOf(line);
  const now = rangeOf(successor);
  const isWider = semver.validRange(old) && semver.validRange(now) && semver.subset(old, now);
  return (isWider ? compatible : breaking)(`"${line}" has become ${now}`);
}

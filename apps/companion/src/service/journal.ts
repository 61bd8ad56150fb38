import { fstatSync } from 'node:fs';

/** Whether that stream goes to systemd's journal. The variable alone would not do, since pipelines inherit it. */
export function isJournal(fd: number): boolean {
  if (process.env.JOURNAL_STREAM === undefined) return false;
  const { dev, ino } = fstatSync(fd, { bigint: true });
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

/** Each line with the journal's priority for errors. */
export const asJournalError = (text: string): string => text.replace(/^(?=.)/gm, '<3>');

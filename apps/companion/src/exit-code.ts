export const Exit = {
  done: 0,
  failed: 1,
  badUsage: 2,
  /** Data was lost, or recording stopped. */
  dataLost: 3,
} as const;

export type ExitCode = (typeof Exit)[keyof typeof Exit];

/** An error with one of these codes is bad usage, and any other a failure. */
export const USAGE_CODES = ['invalid_config', 'input_unreadable'];

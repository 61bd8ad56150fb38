export const Exit = { done: 0, missed: 1, badUsage: 2 } as const;

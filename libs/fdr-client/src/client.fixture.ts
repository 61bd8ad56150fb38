import { runtimeDir } from '@flight-companion/test-support';
import { onTestFinished } from 'vitest';
import { FdrClient } from './index.js';

export function open(options = {}) {
  const dir = options.runtimeDir ?? runtimeDir();
  const client = FdrClient.open({ producerId: 'p', runtimeDir: dir, ...options });
  onTestFinished(() => client.close());
  return { client, dir };
}

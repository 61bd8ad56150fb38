import { Type } from '@sinclair/typebox';
import { Seconds } from './fields.js';

// The keys that everything hosted shares.

export const RestartWhen = (fallback: 'never' | 'on_failure') =>
  Type.Union([Type.Literal('never'), Type.Literal('on_failure'), Type.Literal('always')], {
    default: fallback,
    description: '`always` also restarts it after a clean exit',
  });

export const StableAfter = Seconds(
  'After running this long without a fault, the count of restarts and the back-off start again',
  86_400,
  60,
);

export const Critical = Type.Boolean({
  default: false,
  description: 'If it is given up, the run stops and exits 1',
});

export const MaxMemory = Type.Integer({
  minimum: 0,
  default: 0,
  description: 'It faults when its objects and buffers take more. 0 means limits that follow the board',
});

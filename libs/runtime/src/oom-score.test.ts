import { runScript } from '@flight-companion/test-support';
import { expect, test } from 'vitest';

// A score below 0 takes a privilege, so these stand for -900 and 0.
test.each([
  [900, 1000, 1000],
  [1000, 900, 1000],
])(
  'a process at %i that spawns with %i has a child at %i from its first moment, and keeps its own',
  async (own, given, child) => {
    const script = runScript(`
    import { execFileSync } from 'node:child_process';
    import { oomScoreOf, setOomScore, withOomScore } from '@flight-companion/runtime';
    setOomScore('self', ${own});
    const child = withOomScore(${given}, () => execFileSync('cat', ['/proc/self/oom_score_adj']));
    console.log(JSON.stringify({ child: Number(child), own: oomScoreOf('self') }));`);
    await script.exited;
    expect(script.jsonLines()).toEqual([{ child, own }]);
  },
);

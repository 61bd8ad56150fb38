import { join } from 'node:path';
import { REPOSITORY, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board } from '../cli.fixture.js';

const EXAMPLES = join(REPOSITORY, 'examples');

test('the flight of `npm start` records the examples beside the board, is sealed, and reads back', async () => {
  const board = new Board();
  const run = await board.start(['--simulate', '--config', join(EXAMPLES, 'companion.toml')]);
  const navigation = new TestProcess(process.execPath, [join(EXAMPLES, 'navigation/dist/navigation.js')], {
    env: { COMPANION_RUNTIME_DIR: board.runtimeDir },
  });
  expect(await navigation.exited, navigation.stderr).toBe(0);
  await waitFor(() => run.logged('c7.thermal.throttle_exited').length > 0, 40_000);
  expect(await run.stop('SIGINT')).toBe(0);

  expect((await board.flights('verify')).code).toBe(0);
  const [summary] = (await board.flights('report', '--json')).lines();
  expect(summary).toMatchObject({ outcome: 'completed', integrity: 'intact', records_lost: 0, problems: [] });
  expect(summary.throttle_episodes).toBeGreaterThan(0);
  expect(summary.kinds.map(({ kind }) => kind)).toEqual(expect.arrayContaining(['nav.pose', 'c4.pose']));

  const poses = (await board.flights('export', '--kind', 'nav.pose')).lines();
  expect(poses.length).toBeGreaterThanOrEqual(50);
  expect(poses.map(({ seq }) => seq)).toEqual([...poses.keys()]);
  expect(poses[0].payload).toMatchObject({ position_m: [0, -1], heading_rad: 0 });
});

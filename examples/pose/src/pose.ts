// A module: it sends each camera's frames through the model, and records a pose for each frame.
import { setTimeout as sleep } from 'node:timers/promises';
import { defineRecordKind, errorCode, errorMessage, type ModuleContext } from '@flight-companion/contracts';
import { Type } from '@sinclair/typebox';
import { framePair } from './camera.js';
import type { Flow, FramePair } from './flow-model.js';

const Pose = defineRecordKind(
  'c4.pose',
  Type.Object({
    camera: Type.String(),
    frame: Type.Integer(),
    x_m: Type.Number(),
    y_m: Type.Number(),
    variance_m2: Type.Number(),
    covariance_mode: Type.Union([Type.Literal('steady_state'), Type.Literal('jacobian')]),
    degraded: Type.Boolean(),
  }),
);

const FRAME_PERIOD_MS = 1000 / 13;
const METRES_A_PIXEL = 0.05;
const STEADY_VARIANCE_M2 = 0.0025;

let cameras: Promise<void>[] = [];

export function start(context: ModuleContext): void {
  const startMs = performance.now();
  cameras = context.feeds.map((camera) => track(camera, startMs, context));
}

/** `context.signal` has been aborted by now, so each loop ends after its frame. */
export async function stop(): Promise<void> {
  await Promise.all(cameras);
}

async function track(camera: string, startMs: number, context: ModuleContext): Promise<void> {
  const { fdr, logger, signal } = context;
  const runtime = context.runtime<FramePair, Flow>('flow');
  let x_m = 0;
  let y_m = 0;
  for (let frame = 0; !signal.aborted; frame++) {
    // On absolute times, so that a slow frame does not slow the rate.
    await sleep(Math.max(0, startMs + frame * FRAME_PERIOD_MS - performance.now()));
    let flow: Flow;
    try {
      // The frames' buffers move to the model's thread, and are not copied.
      flow = await runtime.infer(framePair(frame), { feed: camera });
    } catch (error) {
      if (errorCode(error) === 'shutdown') return;
      logger.warn('pose.frame_lost', errorMessage(error), { camera }, frame);
      continue;
    }
    x_m += flow.dx_px * METRES_A_PIXEL;
    y_m += flow.dy_px * METRES_A_PIXEL;

    // This takes nanoseconds, so ask for every frame: the mode then changes on the first one after throttling starts.
    const degraded = runtime.thermalState().thermal_throttle_active;
    const variance_m2 = degraded ? STEADY_VARIANCE_M2 * (1 + flow.residual) : STEADY_VARIANCE_M2;
    fdr.publish(Pose, {
      camera,
      frame,
      x_m,
      y_m,
      variance_m2,
      covariance_mode: degraded ? 'jacobian' : 'steady_state',
      degraded,
    });
  }
}

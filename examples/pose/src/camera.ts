import type { FramePair } from './flow-model.js';

const WIDTH = 64;
const HEIGHT = 48;
const RADIUS_PX = 200;
const LAP_FRAMES = 520;

/** Stands in for a camera that looks down while the aircraft flies a circle over rough ground. */
export function framePair(frame: number): FramePair {
  return { width: WIDTH, before: render(frame), after: render(frame + 1) };
}

function render(frame: number): Uint8Array {
  const angle = (2 * Math.PI * frame) / LAP_FRAMES;
  const left = Math.round(RADIUS_PX * Math.sin(angle));
  const top = Math.round(RADIUS_PX * (1 - Math.cos(angle)));
  const pixels = new Uint8Array(WIDTH * HEIGHT);
  for (let at = 0; at < pixels.length; at++) {
    const ground = noise(left + (at % WIDTH), top + Math.floor(at / WIDTH));
    pixels[at] = ground * 230 + noise(at, frame) * 25;
  }
  return pixels;
}

function noise(a: number, b: number): number {
  const mixed = Math.imul(a, 0x27d4eb2d) ^ Math.imul(b, 0x165667b1);
  return (Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b) >>> 8) / 2 ** 24;
}

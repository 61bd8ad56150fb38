// Generates an ONNX model: a perceptron with seeded weights and any batch size. The field numbers are onnx.proto's.
import { seededRandom } from '../timing.js';

export const INPUTS = 512;
export const OUTPUTS = 16;
const LAYERS = [
  [INPUTS, 1024],
  [1024, 1024],
  [1024, OUTPUTS],
] as const;
const FLOAT = 1;

const varint = (value: number): number[] =>
  value < 128 ? [value] : [(value & 127) | 128, ...varint(value >>> 7)];
const whole = (field: number, value: number) => Buffer.from([field << 3, ...varint(value)]);

function nested(field: number, ...parts: (Uint8Array | string)[]): Buffer {
  const body = Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part) : part)));
  return Buffer.concat([Buffer.from([(field << 3) | 2, ...varint(body.length)]), body]);
}

const node = (op: string, inputs: string[], output: string) =>
  nested(1, ...inputs.map((input) => nested(1, input)), nested(2, output), nested(4, op));

function graphValue(field: number, name: string, width: number): Buffer {
  const shape = nested(2, nested(1, nested(2, 'batch')), nested(1, whole(1, width)));
  return nested(field, nested(1, name), nested(2, nested(1, whole(1, FLOAT), shape)));
}

export function generateModel(): Buffer {
  const random = seededRandom(1);
  const layers = LAYERS.flatMap(([rows, columns], layer) => {
    const weights = Float32Array.from({ length: rows * columns }, () => (random() - 0.5) / 8);
    return [
      node('MatMul', [`x${layer}`, `w${layer}`], `y${layer}`),
      node('Relu', [`y${layer}`], `x${layer + 1}`),
      nested(
        5,
        whole(1, rows),
        whole(1, columns),
        whole(2, FLOAT),
        nested(8, `w${layer}`),
        nested(9, new Uint8Array(weights.buffer)),
      ),
    ];
  });
  const graph = nested(
    7,
    ...layers,
    nested(2, 'perceptron'),
    graphValue(11, 'x0', INPUTS),
    graphValue(12, `x${LAYERS.length}`, OUTPUTS),
  );
  return Buffer.concat([whole(1, 8), graph, nested(8, whole(2, 13))]);
}

import { isNumber, type ComputerHealth } from './health.js';

const WINDOW_MS = 10_000;
/** A battery that has settled lower must not keep warning, or a second sag would say nothing new. */
const SETTLED_MS = 30_000;
/** A battery sinks by several percent under any load, and a regulated 5 V supply is out of tolerance at 5. */
const sagShareAt = (volts: number) => (volts < 6 ? 0.05 : 0.1);

/** Whether the supply sags: the board's alarm is set, or the input has fallen quickly and has neither come halfway back nor settled. */
export class SupplyWatch {
  #readings: { atMs: number; volts: number }[] = [];
  #sag: { fromV: number; lastFallMs: number } | undefined;

  /** Null when neither is known. */
  update({ isUnderVoltage, inputVoltageV: volts }: ComputerHealth, nowMs: number): boolean | null {
    if (!isNumber(volts)) return isUnderVoltage ?? null;
    this.#readings = [
      ...this.#readings.filter(({ atMs }) => nowMs - atMs <= WINDOW_MS),
      { atMs: nowMs, volts },
    ];
    const peakV = Math.max(...this.#readings.map((reading) => reading.volts));
    const fromV = this.#sag?.fromV ?? peakV;
    if (volts >= fromV * (1 - sagShareAt(fromV) / 2)) this.#sag = undefined;
    else if (volts < peakV * (1 - sagShareAt(peakV))) this.#sag = { fromV, lastFallMs: nowMs };
    else if (this.#sag && nowMs - this.#sag.lastFallMs >= SETTLED_MS) this.#sag = undefined;
    return isUnderVoltage === true || this.#sag !== undefined;
  }
}

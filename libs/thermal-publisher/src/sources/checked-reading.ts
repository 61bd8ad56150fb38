import { compileValidator, ThermalReading } from '@flight-companion/contracts';
import { hasTemperature } from '../state.js';

const readingValidator = compileValidator(ThermalReading);

/** Throws unless the source's answer is a reading with something in it. */
export function checkedReading(answer: unknown): ThermalReading {
  const reading = readingValidator.parse(answer, 'the reading is not valid');
  const hasAnything =
    hasTemperature(reading) ||
    reading.throttled !== null ||
    reading.zones?.some((zone) => zone.temp_c !== null);
  if (!hasAnything) throw new Error('no sensor gives a plausible value');
  return reading;
}

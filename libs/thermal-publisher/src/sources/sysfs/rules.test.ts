import fc from 'fast-check';
import { expect, test } from 'vitest';
import { coolingRole, matchesZone, zoneRole } from './rules.js';

test.each([
  ['cpu', 'cpu7-top-thermal cpu-1-4-usr cpuss-0-usr cluster1-thermal bigcore2-thermal littlecore-thermal'],
  ['cpu', 'BCPU-therm cpu_thermal cpu0_btm_thermal mpu0-thermal x86_pkg_temp CPU'],
  ['gpu', 'gpu-bottom-thermal gpuss-max-step gpuss0-thermal GPU-therm gpu1_thermal'],
  ['other', 'soc-thermal package-thermal bigcpu-reg cpufan npu-usr apc-1-max-step pm8150_tz vdd-gpu acpitz'],
  ['placeholder', 'PMIC-Die pm8150b-ibat-lvl0 pm8150b-vbat-lvl2'],
])('zones of the role %s: %s', (role, types) => {
  for (const type of types.split(' ')) expect(zoneRole(type), type).toBe(role);
});

test('named zones take the place of the rule for their role alone', () => {
  const named = { cpu_zones: ['tsens_*', 'gpu-a'] };
  const roles = ['TSENS-3', 'cpu-thermal', 'gpu-a', 'gpu-b', 'xtsens-1'].map((type) => zoneRole(type, named));
  expect(roles).toEqual(['cpu', 'other', 'cpu', 'gpu', 'other']);
});

test('in a pattern, only * is special', () => {
  const text = fc.string({ maxLength: 12 }).filter((each) => !each.includes('*'));
  fc.assert(
    fc.property(text, text, text, (head, middle, tail) => {
      expect(matchesZone(`${head}*${tail}`, head + middle + tail)).toBe(true);
      expect(matchesZone(head, `${head}x`)).toBe(false);
    }),
  );
  expect(matchesZone('a.c', 'abc')).toBe(false);
});

test('a core that heat has taken out of use is throttling, and an idle clock divider says nothing', () => {
  expect(['cpu-isolate7', '38000000.gpu'].map(coolingRole)).toEqual(['throttle', 'ignored']);
});

import fc from 'fast-check';

// The same cases in every run. Set TEST_SEED to explore others.
fc.configureGlobal({ seed: Number(process.env.TEST_SEED ?? 20_260_101) });

// A developer's own settings must not reach the product under test.
// Nx sets FORCE_COLOR, which would colour what the processes under test print.
for (const name of Object.keys(process.env))
  if (name.startsWith('COMPANION_') || name === 'FORCE_COLOR') Reflect.deleteProperty(process.env, name);
// Nor must this machine's installed service, GPU, jtop or port 8790.
Object.assign(process.env, {
  COMPANION_CONFIG: '',
  COMPANION_HTTP_LISTEN: 'off',
  COMPANION_INFERENCE_NVML_LIBRARY: 'off',
  COMPANION_INFERENCE_JTOP_PYTHON: 'off',
});

// A developer's proxy would carry the link monitor's probes off this machine.
for (const name of Object.keys(process.env))
  if (/^(https?|no)_proxy$/i.test(name)) Reflect.deleteProperty(process.env, name);

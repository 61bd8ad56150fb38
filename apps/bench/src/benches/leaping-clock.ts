// Loaded into a recorder, which takes no record from the future. SIGUSR2 moves its clocks on, to the end of a long flight.
const leapS = Number(new URL(import.meta.url).searchParams.get('seconds'));
const monotonicNs = process.hrtime.bigint.bind(process.hrtime);
const wallMs = Date.now;

process.once('SIGUSR2', () => {
  process.hrtime.bigint = () => monotonicNs() + BigInt(leapS * 1e9);
  Date.now = () => wallMs() + leapS * 1000;
});

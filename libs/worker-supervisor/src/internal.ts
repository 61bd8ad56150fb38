// For the companion, which checks a config without loading the supervisor. Not public: it may change in any release.
export { longestStopS, resolveWorkers } from './settings.js';

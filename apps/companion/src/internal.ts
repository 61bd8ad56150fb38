// For the contract review, which lists the commands, routes and metrics. Not public: it may change in any release.
export { buildProgram } from './commands/program.js';
export { Exit, USAGE_CODES } from './exit-code.js';
export { metricsOf } from './status/metrics.js';
export { ROUTES } from './status/server.js';

// For the contract review, which lists the commands. Not public: it may change in any release.
export { Exit } from './exit-code.js';
export { buildProgram } from './program.js';

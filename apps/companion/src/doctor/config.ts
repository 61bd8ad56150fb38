import { errorCode, errorMessage, type CompanionConfig } from '@flight-companion/contracts';
import { checkHosted, checkNetwork } from '../config/checks.js';
import { error, type Finding } from './findings.js';

/** A mistake that the schema lets through, such as a name that is used twice, keeps the service down too. */
export async function configFindings(config: CompanionConfig): Promise<Finding[]> {
  try {
    await checkHosted(config);
    await checkNetwork(config);
    return [];
  } catch (cause) {
    // The service may read a module's folder that this user may not.
    if (errorCode(cause) === 'EACCES') return [];
    const problem = `No flight can start with this config. ${errorMessage(cause)}`;
    return [error('invalid_config', problem, 'Correct the config, and start the companion again.')];
  }
}

import { rememberSecrets, withoutSecrets, type CompanionConfig } from '@flight-companion/contracts';

/** The variables that this process was started with. Settings are read from here. */
export const startEnvironment: Readonly<NodeJS.ProcessEnv> = { ...process.env };

/**
 * Makes the secrets of the config and of the variables known, so that they are hidden wherever they turn up. It takes
 * the companion's own out of this process's variables, so that nothing that it starts inherits them.
 */
export function guardSecrets(config: CompanionConfig): void {
  // A server's address may lack its scheme, and still have a login.
  const servers = config.fleet?.urls.map((url) => `nats://${url.replace(/^\w+:\/\//, '')}`);
  rememberSecrets([config, servers, startEnvironment]);
  const shown = withoutSecrets(startEnvironment);
  for (const name of Object.keys(startEnvironment).filter((each) => each.startsWith('COMPANION_'))) {
    const isSecret = name === 'COMPANION_FLEET_URLS' || shown[name] !== startEnvironment[name];
    if (isSecret) Reflect.deleteProperty(process.env, name);
  }
}

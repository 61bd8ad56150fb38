export interface Change {
  readonly isBreaking: boolean;
  /** In plain words. */
  readonly text: string;
}

export const breaking = (text: string): Change => ({ isBreaking: true, text });
export const compatible = (text: string): Change => ({ isBreaking: false, text });

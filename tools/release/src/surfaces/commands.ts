import type { Argument, Command, Option } from 'commander';

interface App {
  readonly buildProgram: (setExitCode: () => void) => Command;
  readonly Exit: Readonly<Record<string, number>>;
  readonly USAGE_CODES?: readonly string[];
}

/** An app's commands, arguments, flags and exit codes. */
export function listCommandLine({ buildProgram, Exit, USAGE_CODES = [] }: App): string[] {
  return [
    ...listCommand(buildProgram(() => undefined)),
    ...Object.entries(Exit).map(([meaning, code]) => `the exit code for ${meaning} is ${code}`),
    ...USAGE_CODES.map((code) => `the error ${code} exits as badUsage`),
  ];
}

export const listCommand = (command: Command, parent = ''): string[] =>
  [command.name(), ...command.aliases()].flatMap((name) => listUnder(parent + name, command));

function listUnder(path: string, command: Command): string[] {
  // Commander has no getter for it.
  const { _defaultCommandName: fallback } = command as { _defaultCommandName?: string | null };
  return [
    path,
    ...(fallback ? [`${path} alone runs ${fallback}`] : []),
    ...command.registeredArguments.flatMap((argument, index) => [
      ...listValue(`${path}, argument ${index + 1}`, argument),
      ...(argument.required ? [`${path} requires argument ${index + 1}`] : []),
    ]),
    ...command.options.flatMap((option) => listOption(path, option)),
    ...command.commands.flatMap((each) => listCommand(each, `${path} `)),
  ];
}

function listOption(path: string, option: Option): string[] {
  const flag = `${path} ${option.long ?? option.short ?? ''}`;
  const { conflictsWith = [] } = option as { conflictsWith?: string[] };
  return [
    ...listValue(flag, option),
    ...(option.short === undefined ? [] : [`${flag} is also ${option.short}`]),
    `${flag} ${option.variadic ? 'takes every word after it' : option.required || option.optional ? 'takes a value' : 'stands alone'}`,
    ...(option.mandatory ? [`${path} requires ${option.flags}`] : []),
    ...conflictsWith.map((other) => `${flag} requires that ${other} is not given`),
  ];
}

function listValue(subject: string, value: Argument | Option): string[] {
  return [
    subject,
    // Also when it has none, since a first default changes what old command lines mean.
    `${subject} defaults to ${value.defaultValue === undefined ? 'nothing' : JSON.stringify(value.defaultValue)}`,
    ...(value.variadic ? [`${subject} may be several`] : []),
    ...(value.argChoices ? [`${subject} requires one of its choices`] : []),
    ...(value.argChoices ?? []).map((choice) => `${subject} may be ${choice}`),
  ];
}

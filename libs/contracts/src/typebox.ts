// The build replaces this module's output with one bundled file. TypeBox is several hundred modules,
// and every thread and process would otherwise spend 150 ms loading them.
export { Kind, OptionalKind, Type, TypeRegistry } from '@sinclair/typebox';
export { TypeCompiler, ValueErrorType } from '@sinclair/typebox/compiler';

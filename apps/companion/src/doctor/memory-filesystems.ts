/** The `type` that `statfs` gives for tmpfs and for ramfs. */
export const MEMORY_FILESYSTEMS = [0x01021994, 0x858458f6];

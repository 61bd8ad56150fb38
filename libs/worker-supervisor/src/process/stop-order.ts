import { executableOf, isStillThere, withDescendants, type ProcessFacts } from './proc.js';

/**
 * Tells when each process is due for the stop signal. The worker's group gets it at once, as from Ctrl-C. Two kinds
 * of process are first left to their parent:
 * - One outside the group, until its parent is gone. The parent usually passes the signal on, and a second one
 *   makes a video recorder abandon its file.
 * - A copy of the interpreter below `poolOwner`, until that is gone or half the time is up. A multiprocessing pool
 *   whose children die first never closes.
 */
export function stopOrder(
  members: readonly ProcessFacts[],
  group: number,
  poolOwner: number | undefined,
  isHalfTime: () => boolean,
): (member: ProcessFacts) => boolean {
  const owner = members.find(({ pid }) => pid === poolOwner);
  const pool = owner
    ? withDescendants([owner], members).filter(
        (each) => each !== owner && executableOf(each) === executableOf(owner),
      )
    : [];
  return (member) => {
    if (member.group !== group)
      return !members.some((each) => each.pid === member.parent && isStillThere(each));
    return !owner || !pool.includes(member) || isHalfTime() || !isStillThere(owner);
  };
}

import { inParallel } from "../../../base/in-parallel.ts";
import type { KeyWriter, LeasedKey } from "../state/key-writer.ts";
import { checkDeadline } from "../state/table.ts";

/** A key that never stops changing must not hold a batch for ever. */
const MAX_ROUNDS = 3;

export interface PublishRound {
  readonly claims: readonly LeasedKey[];
  /** Counted from 1. */
  readonly round: number;
  /** The caller adds each claim whose values failed validation. */
  readonly rejected: Set<LeasedKey>;
}

/**
 * Gives the claims whose values the caller must write. Asking for the next round releases them, and gives those whose
 * keys changed meanwhile. There is always a first round.
 */
export async function* publishRounds(
  writers: readonly KeyWriter[],
  first: readonly LeasedKey[],
  deadline: number,
): AsyncGenerator<PublishRound> {
  let claims = first;
  for (let round = 1; round === 1 || writers.some((writer) => writer.holdsKeys); round++) {
    checkDeadline(deadline);
    const rejected = new Set<LeasedKey>();
    yield { claims, round, rejected };
    const release = (writer: KeyWriter) =>
      writer.release(
        [...rejected].filter((claim) => claim.writer === writer).map(({ key }) => key),
        round === MAX_ROUNDS,
      );
    claims = (await inParallel(writers, release)).flat();
  }
}

/** The kinds of `count` faults, in the order that they strike: each kind once, and then each as often as its weight. */
export function planFaults(random, faults, kinds, count) {
  const deck = kinds.flatMap((kind) => Array(faults[kind].weight).fill(kind));
  const plan = random.shuffled(kinds);
  while (plan.length < count) plan.push(...random.shuffled(deck));
  return plan.slice(0, count);
}

/** Counts one more of a name in a run's report. */
export const tally = (counts, name) => Object.assign(counts, { [name]: (counts[name] ?? 0) + 1 });

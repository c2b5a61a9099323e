const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Student's t for a two-sided 95% interval. This expansion is within 2% from 3 degrees of freedom on. */
const student = (freedom) => 1.96 + 2.373 / freedom + 2.823 / freedom ** 2 + 2.556 / freedom ** 3;

/**
 * The ratio of two totals whose rounds are paired, with the half-width of its 95% interval as a share of it. Totals are
 * used because a median would leave out the rounds in which the collector runs.
 */
export function pairedRatio(tops, bottoms) {
  const value = sum(tops) / sum(bottoms);
  const count = tops.length;
  const squares = sum(tops.map((top, round) => (top - value * bottoms[round]) ** 2));
  const error = Math.sqrt(squares / (count - 1) / count) / (sum(bottoms) / count);
  return { value, margin: (student(count - 1) * error) / value };
}

/**
 * Gives the contenders `warmUps` passes, then counted rounds until there are `rounds` and `seconds` have passed. In a
 * pass each takes a turn, in an order that changes, so that a slow moment of the machine affects all alike. A turn gives
 * `{ events, cpuMicros, wallMs, peakMb }`.
 *
 * A round is `passes` passes, and gives one figure for each contender. It should span several of a contender's garbage
 * collections, or the interval would take their regular cost for noise. A contender with `every` has a turn only in
 * every such pass, which leaves more time to the others. `passes` must be a multiple of it.
 */
export async function race(contenders, { warmUps, rounds, seconds = 0, passes = 1 }, beforePass = async () => {}) {
  let pass = 0;
  async function play(count) {
    const totals = contenders.map(() => ({ events: 0, cpuMicros: 0, wallMs: 0, peakMb: 0 }));
    for (const end = pass + count; pass < end; pass++) {
      await beforePass();
      const order = [...contenders.keys()].map((place) => (place + pass) % contenders.length);
      for (const index of Math.floor(pass / contenders.length) % 2 === 0 ? order : order.reverse()) {
        if (pass % (contenders[index].every ?? 1) !== 0) continue;
        const turn = await contenders[index].turn();
        for (const name of ["events", "cpuMicros", "wallMs"]) totals[index][name] += turn[name];
        totals[index].peakMb = turn.peakMb;
      }
    }
    return totals;
  }

  await play(warmUps);
  const counted = [];
  for (const end = performance.now() + seconds * 1000; counted.length < rounds || performance.now() < end; ) {
    counted.push(await play(passes));
  }
  const microsByRound = (index, micros) =>
    counted.map((totals) => Number((micros(totals[index]) / totals[index].events).toFixed(3)));
  return contenders.map(({ name }, index) => ({
    contender: name,
    cpuMicrosByRound: microsByRound(index, ({ cpuMicros }) => cpuMicros),
    wallMicrosByRound: microsByRound(index, ({ wallMs }) => wallMs * 1000),
    peakMb: counted.at(-1)[index].peakMb,
  }));
}

export const mean = (numbers) => sum(numbers) / numbers.length;
export const rowOf = ({ rows }, name) => rows.find(({ contender }) => contender === name);
export const cpuOf = (result, name) => mean(rowOf(result, name).cpuMicrosByRound);
export const rateOf = (result, name) => 1e6 / mean(rowOf(result, name).wallMicrosByRound);

/** The CPU an event of `name`, divided by that of `to`. */
export const cpuRatio = (result, name, to) =>
  pairedRatio(rowOf(result, name).cpuMicrosByRound, rowOf(result, to).cpuMicrosByRound);

/** The events a second of `name`, divided by those of `to`. */
export const rateRatio = (result, name, to) =>
  pairedRatio(rowOf(result, to).wallMicrosByRound, rowOf(result, name).wallMicrosByRound);

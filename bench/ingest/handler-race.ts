import { startHandler } from "./contenders.ts";
import { BATCHES } from "./payloads.ts";
import { race } from "./statistics.ts";
import { verifyOutput } from "./verify.ts";

/** Starts a contender's handler and checks its output. Each turn then gets the next `filesATurn` payloads. */
export async function startRunner(rig, contender, workload, batch, filesATurn = batch.filesATurn) {
  const { files, events } = rig.payloads(workload, batch);
  const handler = await startHandler(rig, contender, workload);
  try {
    await handler.invoke(files);
    if (contender.writes) await verifyOutput(rig.kafka, handler, events);
  } catch (error) {
    await handler.stop();
    throw error;
  }
  let next = 0;
  const turn = () => handler.invoke(Array.from({ length: filesATurn }, () => files[next++ % files.length]));
  return { ...handler, turn, every: contender.every };
}

/** Feeds the same payloads to each contender's handler. */
export async function raceHandlers(rig, contenders, workload, batch, effort) {
  const starts = await Promise.allSettled(
    contenders.map((one) => startRunner(rig, one, one.workload ?? workload, batch)),
  );
  const runners = starts.flatMap(({ value }) => value ?? []);
  try {
    for (const { status, reason } of starts) if (status === "rejected") throw reason;
    const { files, events } = rig.payloads(workload, batch);
    return {
      workload: workload.title,
      eventsPerBatch: Math.round(events.length / files.length),
      rows: await race(runners, effort),
    };
  } finally {
    await Promise.all(runners.map((runner) => runner.stop()));
  }
}

/** Memory after the first fifth of a long run of full batches, by when V8 has sized its heap, and at the end. */
export async function memoryOverTime(rig, contender, workload, batches) {
  const { files } = rig.payloads(workload, BATCHES.full);
  const handler = await startHandler(rig, contender, workload);
  async function after(count) {
    const { peakMb } = await handler.invoke(Array.from({ length: count }, (_, index) => files[index % files.length]));
    return { peakMb, liveMb: await handler.liveMb() };
  }
  try {
    return { contender: contender.name, batches, early: await after(batches * 0.2), late: await after(batches * 0.8) };
  } finally {
    await handler.stop();
  }
}

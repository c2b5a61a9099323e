import { shortLived } from "../base/short-lived.ts";
import type { EncoderFactory, EventEncoder } from "../core/encoder.ts";
import type { MappingSource } from "../core/mapping-source.ts";
import type { PackedOutputs } from "../core/packed-outputs.ts";
import { inOneRound, type Outcome, type Processor } from "../core/processor.ts";
import type { SourceRecord } from "../core/records.ts";
import { createPlanner } from "./planner.ts";

export interface EventProcessorOptions {
  readonly mapping: MappingSource;
  readonly encoder: EncoderFactory<EventEncoder>;
}

/** For jobs whose every record is a FeatureEvent in JSON. */
export function createEventProcessor({ mapping, encoder }: EventProcessorOptions): Processor {
  const planner = createPlanner(mapping, encoder);
  return {
    async begin(deadline) {
      const withPlan = await planner(deadline);
      return inOneRound((records, packed) => withPlan((current) => encodeAll(records, current, packed)));
    },
  };
}

const RecordOutcome = shortLived<Outcome, [SourceRecord, Outcome["result"]]>(function (record, result) {
  this.record = record;
  this.result = result;
});

function encodeAll(records: readonly SourceRecord[], encoder: EventEncoder, packed?: PackedOutputs): Outcome[] {
  const outcomes: Outcome[] = [];
  // The planner runs this again when a newer mapping arrives.
  packed?.clear();
  for (const record of records) {
    const result = encode(record, encoder, packed);
    if (result) outcomes.push(new RecordOutcome(record, result));
  }
  return outcomes;
}

/** Undefined if the record's output went to `packed`. */
function encode(record: SourceRecord, encoder: EventEncoder, packed?: PackedOutputs): Outcome["result"] | undefined {
  const value = record.lendValue ? record.lendValue() : record.value;
  if (value === null) return { status: "tombstone" };
  return packed && !packed.isFull && encoder.pack ? encoder.pack(value, record, packed) : encoder.event(value);
}

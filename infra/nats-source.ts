import { Duration } from "aws-cdk-lib";
import { NATS_METRICS, NATS_PULL } from "../shared/connectors/nats/settings.ts";
import { checkMemory } from "./check-memory.ts";
import type { Concern, Deployment } from "./deployment.ts";
import { invalidProps } from "./invalid-props.ts";
import { startEachMinute } from "./job-function.ts";
import { alarmOnAny, jobMetric, lagAlarm, MAXIMUM } from "./metrics.ts";

const TRIGGER_PROPS = [
  "consumerGroupPrefix",
  "startFrom",
  "batchSize",
  "batchingWindow",
  "minPollers",
  "timeout",
  "restoreLargeRecords",
] as const;

/** Lambda has no trigger for NATS, so a schedule starts a function that pulls until the next one takes over. */
export function natsSource(deployment: Deployment): Concern {
  const { scope, job, props } = deployment;
  if (job.source.type !== "nats") return {};
  const misplaced = TRIGGER_PROPS.find((name) => props[name] !== undefined);
  if (misplaced) {
    throw invalidProps(`${misplaced} is for a Kafka source. Remove it; the job's source says how NATS is read.`);
  }
  const { stop } = job.source;
  if (stop === "latest" || (stop && "count" in stop)) {
    throw invalidProps(
      "A deployed job starts again each minute, so it cannot stop at a count or at the latest message. Remove source.stop, or stop at a sequence or a time.",
    );
  }
  checkMemory(deployment, job.source.batchSize, "source.batchSize");
  const { triggerState = "enabled" } = props;
  const pending = jobMetric(deployment, NATS_METRICS.pending, MAXIMUM);
  const counts = [NATS_METRICS.acknowledged, NATS_METRICS.redelivered, "NatsMessagesLost"].map((name) =>
    jobMetric(deployment, name),
  );
  return {
    ingest: { entry: "nats-pull", timeout: Duration.seconds(NATS_PULL.timeoutSeconds) },
    finish({ ingest }) {
      if (triggerState !== "removed") startEachMinute(scope, ingest, { enabled: triggerState === "enabled" });
      return {
        alarms: [
          lagAlarm(deployment, pending),
          alarmOnAny(
            deployment,
            "LostMessages",
            "NatsMessagesLost",
            "The stream removed messages before the job had read them.",
          ),
        ],
        graphs: [
          { title: "Pending in NATS", metrics: [pending] },
          { title: "NATS input", metrics: counts },
        ],
      };
    },
  };
}

package featurepipe.bench;

import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.serialization.AbstractDeserializationSchema;
import org.apache.flink.api.common.serialization.SerializationSchema;
import org.apache.flink.connector.base.DeliveryGuarantee;
import org.apache.flink.connector.kafka.sink.KafkaRecordSerializationSchema;
import org.apache.flink.connector.kafka.sink.KafkaSink;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.connector.kafka.source.enumerator.initializer.OffsetsInitializer;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.kafka.clients.producer.ProducerRecord;

/** Arguments: brokers, source topic, sink topic, dead-letter topic, mapping file. */
public final class IngestJob {
  public static void main(String[] args) throws Exception {
    // One chained task with object reuse: no record is copied or serialised between operators.
    var env = StreamExecutionEnvironment.createLocalEnvironment(1);
    env.getConfig().enableObjectReuse();
    // The job is frozen for about two thirds of the time, so this is a checkpoint for every 10 s that it runs.
    env.enableCheckpointing(30_000);

    var source = KafkaSource.<byte[]>builder()
        .setBootstrapServers(args[0])
        .setTopics(args[1])
        .setGroupId(args[2])
        .setStartingOffsets(OffsetsInitializer.earliest())
        .setValueOnlyDeserializer(new Bytes())
        .setProperty("max.poll.records", "5000")
        .setProperty("receive.buffer.bytes", "-1")
        .setProperty("register.consumer.metrics", "false")
        .build();
    var sink = KafkaSink.<byte[]>builder()
        .setBootstrapServers(args[0])
        .setDeliveryGuarantee(DeliveryGuarantee.AT_LEAST_ONCE)
        .setRecordSerializer(new Convert(Files.readAllBytes(Path.of(args[4])), args[2], args[3]))
        .setProperty("acks", "all")
        .setProperty("enable.idempotence", "true")
        .setProperty("batch.size", "524288")
        .setProperty("linger.ms", "50")
        .setProperty("send.buffer.bytes", "-1")
        .setProperty("register.producer.metrics", "false")
        .build();
    env.fromSource(source, WatermarkStrategy.noWatermarks(), "events").sinkTo(sink);
    env.execute("ingest");
  }

  private static final class Bytes extends AbstractDeserializationSchema<byte[]> {
    @Override
    public byte[] deserialize(byte[] value) {
      return value;
    }
  }

  private static final class Convert implements KafkaRecordSerializationSchema<byte[]> {
    private final byte[] mapping;
    private final String topic;
    private final String deadLetterTopic;
    private transient Converter converter;

    Convert(byte[] mapping, String topic, String deadLetterTopic) {
      this.mapping = mapping;
      this.topic = topic;
      this.deadLetterTopic = deadLetterTopic;
    }

    @Override
    public void open(SerializationSchema.InitializationContext context, KafkaSinkContext sink) throws Exception {
      converter = new Converter(mapping);
    }

    @Override
    public ProducerRecord<byte[], byte[]> serialize(byte[] event, KafkaSinkContext context, Long timestamp) {
      try {
        return converter.convert(event, topic);
      } catch (java.io.IOException | IllegalArgumentException rejected) {
        return new ProducerRecord<>(deadLetterTopic, event);
      }
    }
  }
}

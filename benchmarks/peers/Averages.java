import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.OffsetDateTime;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.kstream.TimeWindows;
import org.apache.kafka.streams.state.Stores;

/** Five-minute averages in Kafka Streams, exactly once. Arguments: kafka, input, output, warm-up, last, store. */
public class Averages {
    record Trade(long millis, long cents, long quantity) {}

    static final JsonFactory JSON = new JsonFactory();
    static long seen, started;

    /** Jackson's streaming parser, the quickest way it has, and only the three fields that are needed. */
    static Trade parse(byte[] bytes) {
        long millis = 0, cents = 0, quantity = 0;
        try (JsonParser parser = JSON.createParser(bytes)) {
            parser.nextToken();
            while (parser.nextToken() == JsonToken.FIELD_NAME) {
                String name = parser.currentName();
                parser.nextToken();
                switch (name) {
                    case "ts" -> millis = OffsetDateTime.parse(parser.getText()).toInstant().toEpochMilli();
                    case "price" -> cents = Math.round(100 * Double.parseDouble(parser.getText()));
                    case "quantity" -> quantity = parser.getLongValue();
                    default -> { }
                }
            }
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        return new Trade(millis, cents, quantity);
    }

    public static void main(String[] args) throws InterruptedException {
        long warmUp = Long.parseLong(args[3]), last = Long.parseLong(args[4]);
        Duration window = Duration.ofMinutes(5), retention = Duration.ofDays(1);
        Serde<Trade> trades = Serdes.serdeFrom((topic, trade) -> null, (topic, bytes) -> parse(bytes));
        Serde<long[]> sums = Serdes.serdeFrom(
            (topic, sum) -> ByteBuffer.allocate(16).putLong(sum[0]).putLong(sum[1]).array(),
            (topic, bytes) -> new long[] {ByteBuffer.wrap(bytes).getLong(0), ByteBuffer.wrap(bytes).getLong(8)});
        CountDownLatch done = new CountDownLatch(1);

        StreamsBuilder builder = new StreamsBuilder();
        builder.stream(args[1], Consumed.with(Serdes.String(), trades)
                .withTimestampExtractor((record, time) -> ((Trade) record.value()).millis()))
            .peek((symbol, trade) -> {
                if (++seen == warmUp) started = System.nanoTime();
                if (seen == last) {
                    System.out.println((last - warmUp) * 1e9 / (System.nanoTime() - started));
                    done.countDown();
                }
            })
            .groupByKey()
            .windowedBy(TimeWindows.ofSizeWithNoGrace(window))
            .aggregate(
                () -> new long[2],
                (symbol, trade, sum) -> new long[] {sum[0] + trade.cents() * trade.quantity(), sum[1] + trade.quantity()},
                Materialized.<String, long[]>as(args[5].equals("memory")
                        ? Stores.inMemoryWindowStore("sums", retention, window, false)
                        : Stores.persistentWindowStore("sums", retention, window, false))
                    .withKeySerde(Serdes.String()).withValueSerde(sums))
            .toStream()
            .map((key, sum) -> KeyValue.pair(key.key() + "@" + key.window().start() / 1000, "" + sum[0] / 100.0 / sum[1]))
            .to(args[2], Produced.with(Serdes.String(), Serdes.String()));

        Properties settings = new Properties();
        settings.put("bootstrap.servers", args[0]);
        settings.put("application.id", args[2]);
        settings.put("state.dir", "state");
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("producer.transaction.timeout.ms", 60_000);
        settings.put("commit.interval.ms", 10_000);
        settings.put("statestore.cache.max.bytes", 64L << 20);
        settings.put("max.task.idle.ms", -1);
        // The records are dated in the past, and a changelog must not expire them while the race runs.
        settings.put("windowstore.changelog.additional.retention.ms", Duration.ofDays(36_500).toMillis());
        try (KafkaStreams streams = new KafkaStreams(builder.build(), settings)) {
            streams.start();
            done.await();
        }
    }
}

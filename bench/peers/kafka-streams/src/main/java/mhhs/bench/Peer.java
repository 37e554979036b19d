package mhhs.bench;

import java.util.Map;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.state.RocksDBConfigSetter;
import org.apache.kafka.streams.state.StoreBuilder;
import org.apache.kafka.streams.state.Stores;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.BloomFilter;
import org.rocksdb.Cache;
import org.rocksdb.CompressionType;
import org.rocksdb.Filter;
import org.rocksdb.LRUCache;
import org.rocksdb.Options;

/** Joins readings to registrations, keeps the latest values and sums them by period. Usage: BROKER PREFIX STATE_DIR */
public final class Peer {
    static final String REGISTERED = "registered";
    static final String HELD = "held";
    static final String SUMS = "sums";
    static final String AGGREGATE = "aggregate";
    static final String ELSEWHERE = "elsewhere";

    public static void main(String[] arguments) {
        KafkaStreams streams = new KafkaStreams(topology(arguments[1]), settings(arguments));
        streams.setStateListener((now, before) -> {
            if (now == KafkaStreams.State.ERROR) {
                Runtime.getRuntime().halt(1);
            }
        });
        Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
        streams.start();
    }

    /** Each task keeps its own sums, so they are not repartitioned. Their changelog is the output. */
    private static Topology topology(String prefix) {
        String moved = prefix + ".ledger";
        return new Topology()
                .addSource("registrations", prefix + ".registrations")
                .addSource("readings", prefix + ".readings")
                .addSource("moved", new StringDeserializer(), (topic, packed) -> Values.unpack(packed), moved)
                .addProcessor("register", Register::new, "registrations")
                .addProcessor("decode", Decode::new, "readings")
                .addSink(ELSEWHERE, moved, new StringSerializer(), (String topic, Values values) -> values.packed(), "decode")
                .addProcessor(AGGREGATE, Aggregate::new, "decode", "moved")
                .addStateStore(store(REGISTERED), "register", AGGREGATE)
                .addStateStore(store(HELD), AGGREGATE)
                .addStateStore(store(SUMS).withCachingEnabled(), AGGREGATE);
    }

    private static StoreBuilder<?> store(String name) {
        return Stores.keyValueStoreBuilder(Stores.persistentKeyValueStore(name), Serdes.String(), Serdes.ByteArray());
    }

    private static Properties settings(String[] arguments) {
        Properties settings = new Properties();
        settings.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, arguments[0]);
        settings.put(StreamsConfig.APPLICATION_ID_CONFIG, arguments[1]);
        settings.put(StreamsConfig.STATE_DIR_CONFIG, arguments[2]);
        settings.put(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.EXACTLY_ONCE_V2);
        settings.put(StreamsConfig.NUM_STREAM_THREADS_CONFIG, Runtime.getRuntime().availableProcessors());
        settings.put(StreamsConfig.COMMIT_INTERVAL_MS_CONFIG, 1000);
        settings.put(StreamsConfig.STATESTORE_CACHE_MAX_BYTES_CONFIG, 512L << 20);
        settings.put(StreamsConfig.DEFAULT_KEY_SERDE_CLASS_CONFIG, Serdes.StringSerde.class);
        settings.put(StreamsConfig.DEFAULT_VALUE_SERDE_CLASS_CONFIG, Serdes.ByteArraySerde.class);
        settings.put(StreamsConfig.ROCKSDB_CONFIG_SETTER_CLASS_CONFIG, TunedRocksDb.class);
        settings.put(StreamsConfig.MAX_TASK_IDLE_MS_CONFIG, -1);
        settings.put(StreamsConfig.consumerPrefix("max.poll.records"), 5000);
        settings.put(StreamsConfig.consumerPrefix("max.partition.fetch.bytes"), 4 << 20);
        settings.put(StreamsConfig.producerPrefix("compression.type"), "lz4");
        settings.put(StreamsConfig.producerPrefix("batch.size"), 256 << 10);
        settings.put(StreamsConfig.producerPrefix("transaction.timeout.ms"), 60_000);
        return settings;
    }

    public static final class TunedRocksDb implements RocksDBConfigSetter {
        private static final Cache BLOCKS = new LRUCache(512L << 20);
        private final Filter filter = new BloomFilter(10);

        @Override
        public void setConfig(String store, Options options, Map<String, Object> settings) {
            BlockBasedTableConfig table = (BlockBasedTableConfig) options.tableFormatConfig();
            options.setTableFormatConfig(table.setBlockCache(BLOCKS).setFilterPolicy(filter));
            options.setWriteBufferSize(64L << 20);
            options.setCompressionType(CompressionType.LZ4_COMPRESSION);
        }

        @Override
        public void close(String store, Options options) {
            filter.close();
        }
    }
}

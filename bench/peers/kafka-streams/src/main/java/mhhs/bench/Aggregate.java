package mhhs.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.nio.LongBuffer;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;

/**
 * Latest value wins, and each group's sums follow. A stored day is two longs for each half hour: watt-hours, then
 * the time sent for an MPAN or the count for a group.
 */
final class Aggregate implements Processor<String, Values, Void, Void> {
    private static final int PERIODS = 48;
    private static final long MAX_WH = 1_000_000_000L;

    private KeyValueStore<String, byte[]> registered;
    private KeyValueStore<String, byte[]> held;
    private KeyValueStore<String, byte[]> sums;

    @Override
    public void init(ProcessorContext<Void, Void> context) {
        registered = context.getStateStore(Peer.REGISTERED);
        held = context.getStateStore(Peer.HELD);
        sums = context.getStateStore(Peer.SUMS);
    }

    @Override
    public void process(Record<String, Values> record) {
        Values message = record.value();
        byte[] registration = registered.get(record.key());
        if (registration == null) {
            return;
        }
        String[] serviceAndGroup = new String(registration, UTF_8).split(" ");
        if (Long.parseLong(serviceAndGroup[0]) != message.sender) {
            return;
        }
        long day = message.periods[0] / PERIODS;
        String heldKey = day + "/" + record.key();
        String sumsKey = day + "/" + serviceAndGroup[1];
        ByteBuffer values = load(held, heldKey);
        ByteBuffer totals = load(sums, sumsKey);
        take(message, values.asLongBuffer(), totals.asLongBuffer());
        held.put(heldKey, values.array());
        sums.put(sumsKey, totals.array());
    }

    private static void take(Values message, LongBuffer values, LongBuffer totals) {
        for (int index = 0; index < message.count; index++) {
            int at = 2 * (message.periods[index] % PERIODS);
            long wh = message.wh[index];
            if (wh >= 0 && wh <= MAX_WH && message.sentAt >= values.get(at + 1)) {
                totals.put(at, totals.get(at) + wh - values.get(at));
                totals.put(at + 1, totals.get(at + 1) + (values.get(at + 1) == 0 ? 1 : 0));
                values.put(at, wh).put(at + 1, message.sentAt);
            }
        }
    }

    private static ByteBuffer load(KeyValueStore<String, byte[]> store, String key) {
        byte[] stored = store.get(key);
        return ByteBuffer.wrap(stored == null ? new byte[2 * Long.BYTES * PERIODS] : stored.clone());
    }
}

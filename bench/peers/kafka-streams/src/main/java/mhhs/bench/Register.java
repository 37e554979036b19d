package mhhs.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import mhhs.Registration;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;

/** Keeps each MPAN's data service and the group that it is summed in, as "service group". */
final class Register implements Processor<String, byte[], Void, Void> {
    private KeyValueStore<String, byte[]> registered;

    @Override
    public void init(ProcessorContext<Void, Void> context) {
        registered = context.getStateStore(Peer.REGISTERED);
    }

    @Override
    public void process(Record<String, byte[]> record) {
        try {
            Registration items = Registration.getDecoder().decode(record.value());
            String group = String.join("/", items.getGspGroup(), items.getDistributor(), items.getSupplier(),
                    items.getMarketSegment(), items.getConnectionType(), items.getDirection(), items.getLlfId());
            registered.put(record.key(), (items.getDataService() + " " + group).getBytes(UTF_8));
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }
}

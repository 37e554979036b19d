package mhhs.bench;

import java.io.IOException;
import java.io.UncheckedIOException;
import mhhs.Reading;
import mhhs.Span;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;

/** Avro or JSON. A body's key is its first MPAN, so only its other payloads are sent to their own partitions. */
final class Decode implements Processor<String, byte[], String, Values> {
    private final Values values = new Values();
    private ProcessorContext<String, Values> context;
    private Reading reading = new Reading();

    @Override
    public void init(ProcessorContext<String, Values> context) {
        this.context = context;
    }

    @Override
    public void process(Record<String, byte[]> record) {
        try {
            if (record.value()[0] == '[') {
                DipJson.eachPayload(record.value(), values, () -> forward(record));
            } else {
                readAvro(record);
                forward(record);
            }
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    private void readAvro(Record<String, byte[]> record) throws IOException {
        reading = Reading.getDecoder().decode(record.value(), reading);
        values.mpan = record.key();
        values.sender = Long.parseLong(reading.getSender().toString());
        values.sentAt = reading.getSentAt().toEpochMilli();
        values.count = 0;
        for (Span span : reading.getSpans()) {
            long end = span.getFirstEnd().getEpochSecond();
            for (long wh : span.getWh()) {
                values.add(end, wh);
                end += Values.PERIOD_SECONDS;
            }
        }
    }

    private void forward(Record<String, byte[]> record) {
        String next = values.mpan.equals(record.key()) ? Peer.AGGREGATE : Peer.ELSEWHERE;
        context.forward(new Record<>(values.mpan, values, record.timestamp()), next);
    }
}

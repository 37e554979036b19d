package mhhs.bench;

import java.nio.ByteBuffer;
import java.util.Arrays;

/** One MPAN's message: who sent it and when, and watt-hours by half hour since 1970. A decoder uses one over and over. */
final class Values {
    static final int PERIOD_SECONDS = 1800;

    String mpan;
    long sender;
    long sentAt;
    int count;
    int[] periods = new int[48];
    long[] wh = new long[48];

    void add(long endSeconds, long value) {
        if (count == wh.length) {
            periods = Arrays.copyOf(periods, 2 * count);
            wh = Arrays.copyOf(wh, 2 * count);
        }
        periods[count] = (int) (endSeconds / PERIOD_SECONDS - 1);
        wh[count++] = value;
    }

    byte[] packed() {
        ByteBuffer bytes = ByteBuffer.allocate(2 * Long.BYTES + count * (Integer.BYTES + Long.BYTES));
        bytes.putLong(sender).putLong(sentAt);
        for (int at = 0; at < count; at++) {
            bytes.putInt(periods[at]).putLong(wh[at]);
        }
        return bytes.array();
    }

    static Values unpack(byte[] packed) {
        ByteBuffer bytes = ByteBuffer.wrap(packed);
        Values values = new Values();
        values.sender = bytes.getLong();
        values.sentAt = bytes.getLong();
        while (bytes.hasRemaining()) {
            values.add((bytes.getInt() + 1L) * PERIOD_SECONDS, bytes.getLong());
        }
        return values;
    }
}

package mhhs.bench;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import java.io.IOException;
import java.time.LocalDate;

/** IF-021 through Jackson's streaming parser, with no tree and no strings for periods. Keys may come in any order. */
final class DipJson {
    private static final JsonFactory FACTORY = new JsonFactory();

    static void eachPayload(byte[] body, Values values, Runnable filled) throws IOException {
        try (JsonParser json = FACTORY.createParser(body)) {
            json.nextToken();
            while (json.nextToken() == JsonToken.START_OBJECT) {
                values.count = 0;
                readPayload(json, values);
                filled.run();
            }
        }
    }

    private static void readPayload(JsonParser json, Values values) throws IOException {
        for (int depth = 1; depth > 0; ) {
            JsonToken token = json.nextToken();
            if (token == JsonToken.FIELD_NAME) {
                switch (json.currentName()) {
                    case "MPANCore" -> values.mpan = json.nextTextValue();
                    case "issuingDataServiceDIPID" -> values.sender = Long.parseLong(json.nextTextValue());
                    case "senderTimestamp" -> values.sentAt = 1000 * nextSeconds(json);
                    case "consumptionPeriods" -> readPeriods(json, values);
                    default -> { }
                }
            } else {
                depth += token.isStructStart() ? 1 : token.isStructEnd() ? -1 : 0;
            }
        }
    }

    private static void readPeriods(JsonParser json, Values values) throws IOException {
        json.nextToken();
        while (json.nextToken() == JsonToken.START_OBJECT) {
            long end = 0;
            long wh = -1;
            for (String name = json.nextFieldName(); name != null; name = json.nextFieldName()) {
                switch (name) {
                    case "sp" -> end = nextSeconds(json);
                    case "v" -> wh = nextWh(json);
                    default -> json.nextToken();
                }
            }
            values.add(end, wh);
        }
    }

    /** The DIP's times are all UTC, so the offset is not read. */
    private static long nextSeconds(JsonParser json) throws IOException {
        json.nextToken();
        char[] text = json.getTextCharacters();
        int at = json.getTextOffset();
        long day = LocalDate.of(100 * two(text, at) + two(text, at + 2), two(text, at + 5), two(text, at + 8)).toEpochDay();
        return 86_400 * day + 3600L * two(text, at + 11) + 60L * two(text, at + 14) + two(text, at + 17);
    }

    private static int two(char[] text, int at) {
        return 10 * (text[at] - '0') + text[at + 1] - '0';
    }

    private static long nextWh(JsonParser json) throws IOException {
        json.nextToken();
        char[] text = json.getTextCharacters();
        long digits = 0;
        long scale = 1000;
        boolean inDecimals = false;
        for (int at = json.getTextOffset(), end = at + json.getTextLength(); at < end; at++) {
            if (text[at] == '-') {
                scale = -scale;
            } else if (text[at] == '.') {
                inDecimals = true;
            } else {
                digits = 10 * digits + text[at] - '0';
                scale /= inDecimals ? 10 : 1;
            }
        }
        return digits * scale;
    }
}

"""Decodes messages that are past the limits, under a cap on memory and processor time, and prints each cause."""

import json
import resource

from mhhs.formats.messages import decode
from tests.dip import sending as dip
from tests.dip.examples import READING
from tests.messages.samples import long, reading, reading_with_array, written

MEMORY_BYTES = 1 << 30
PROCESSOR_SECONDS = 30

MESSAGES = {
    "too many bytes": written("readings", reading([1])) + bytes(50_000_000),
    "too many periods": reading_with_array(long(900_000) + bytes(900_001)),
    "a count of 2**60": reading_with_array(long(2**60) + bytes(10)),
    "a count of -2**63": reading_with_array(long(-(2**63)) + bytes(10)),
    "a length of 2**40": written("readings", reading([]))[:10] + long(2**40) + b"x",
    "an endless number": reading_with_array(long(1) + b"\xff" * 900_000),
    "endless blocks": reading_with_array(b"\x02\x02" * 400_000),
    "deep JSON": b'{"x": ' + b"[" * 900_000,
    "a kWh of endless digits": dip.body(READING).replace(b"0.123", b"9" * 900_000),
    "a kWh with a huge exponent": dip.body(READING).replace(b"0.123", b"1e999999999"),
    "a date far beyond our years": dip.body(READING).replace(b"2026-01-15T01", b"9999-01-15T01"),
    "endless empty payloads": b"[" + b"{}," * 300_000 + b"{}]",
}

if __name__ == "__main__":
    good = written("readings", reading([1]))
    decode("readings", [good])
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (PROCESSOR_SECONDS, PROCESSOR_SECONDS))
    decoded = decode("readings", [good, *MESSAGES.values(), good])
    print(json.dumps({"used": len(decoded.frame), "causes": [cause for _, cause in decoded.dead]}))

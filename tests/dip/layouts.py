"""IF-021 bodies as any sender might spell them, the same damaged, and the two ways of reading them compared."""

import json
import re
from datetime import UTC, datetime, timedelta
from random import Random

from mhhs.formats.dip.inbox import read_dip, read_plainly
from mhhs.formats.dip.usual_consumption import read_usual
from tests.dip import sending as dip

_SPLINTERS = [
    *(bytes([byte]) for byte in b'{}[]",:\\v .-+e059\n\x00\x0b\x7f\xff'),
    *(b"null", b"true", b"[]", b"{}", b'""', b"},{", b"][", b"v,", b"\\u0076", b"\\ud800", b"1e400", "£".encode()),
    *(b'"v":"9",', b',"v":7', b'"\\u0076":1,', b',"\\u0076":1', b'"q":"E",', b',"q":"E"', b'"":0,', b'"x":{"y":1},'),
    *(b'"e":"1",', b',"e":null', b',"e":1.5', b',"arc":"A"', b'"arc":2,', b'"sp":"2026-01-15T09:00Z",', b'"\x7f"'),
    *(b'"consumptionPeriods":[{"sp":"2026-01-15T09:00Z","v":"1","q":"A"}],', b'"consumptionPeriods":"\x7f",'),
    *(b'"consumptionPeriods":"\\u007f",', b'"consumptionPeriods":"\\u007F","x":', b"-30T", b"60", b"24"),
    *(b'"consumptionPeriods"', b'"payload":null,', b'"CustomBlock":{},', b'"M0":null,', b"\xef\xbb\xbf"),
]
_TOKEN = re.compile(rb'"[^"]*"|[^"]', re.DOTALL)


def any_body(chance: Random) -> bytes:
    """A usable body that earns no rejection of the DIP's own, unless reasons are required."""
    payloads = [_payload(chance) for _ in range(chance.choice([1, 1, 1, 3]))]
    members = [{"payload": one} if chance.random() < 0.8 else one for one in payloads]
    body = members[0] if len(members) == 1 and chance.random() < 0.3 else members
    spacing = chance.choice(
        [{}, {"separators": (",", ":")}, {"separators": (" , ", " : ")}, {"indent": "\t"}, {"indent": 4}]
    )
    text = json.dumps(_shuffled(chance, body) if chance.random() < 0.7 else body, **spacing)
    return text.replace("\n", chance.choice(["\n", "\r\n"])).replace("+", chance.choice(["+", "\\u002B"])).encode()


def mutated(chance: Random, body: bytes) -> bytes:
    """With a byte, a token or a run of them lost, added or replaced. Most changes are to the periods."""
    parts = _TOKEN.findall(body) if chance.random() < 0.6 else [body[at : at + 1] for at in range(len(body))]
    places = [at for at, part in enumerate(parts) if not part.isspace()]
    in_periods = [at for at, part in enumerate(parts) if part in (b'"v"', b"v")]
    for _ in range(chance.choice([1, 1, 1, 2])):
        near = in_periods and chance.random() < 0.7
        at = max(0, chance.choice(in_periods) + chance.randint(-12, 16)) if near else chance.choice(places)
        other = chance.randrange(len(parts))
        added = chance.choice([[], [chance.choice(_SPLINTERS)], [chance.choice(_SPLINTERS)], parts[other : other + 4]])
        parts[at : at + chance.choice([0, 0, 1, 1, 2, 4])] = added
    return b"".join(parts)


def compare(bodies: list[bytes], require_reasons: bool) -> int:
    """Fails unless the plain decoder agrees on every body. Returns how many were read the quick way."""
    found, expected = (read("readings", bodies, require_reasons) for read in (read_dip, read_plainly))
    assert found.dead == expected.dead, [bodies[index] for index, _ in set(found.dead) ^ set(expected.dead)][:1]
    assert found.origins.tolist() == expected.origins.tolist()
    assert found.frame.schema == expected.frame.schema
    if not found.frame.equals(expected.frame):
        differs = (found.frame.to_struct() != expected.frame.to_struct()).arg_max()
        raise AssertionError(bodies[found.origins[differs]])
    return len(set(read_usual(bodies, require_reasons).origins.tolist()))


def _payload(chance: Random) -> dict:
    start = datetime(2026, 1, 15, tzinfo=UTC) + timedelta(days=chance.randrange(3))
    dates = [_date(chance, start + timedelta(days=day)) for day in range(chance.choice([1, 1, 2]))]
    sent = chance.choice([dip.SENT, f"2026-01-19T04:00:{chance.uniform(10, 59):.3f}Z", "20260119T05"])
    note = chance.choice([None, "", "dispute: D-1", 'the "v" of [£]'])
    delivery = chance.choice([{}, {"D0": {"transactionTimestamp": dip.SENT}, "A0": {"primaryRecipients": ["1"]}}])
    payload = dip.consumption(*dates, mpan=f"12{chance.randrange(10**11):011}", sent=sent, note=note, **delivery)
    payload["CommonBlock"]["S0"]["interfaceID"] = chance.choice(["IF-021", "PUB-021"])
    payload["CommonBlock"]["S1"]["senderCorrelationID"] = chance.choice([None, None, "C-1"])
    return payload


def _date(chance: Random, start: datetime) -> dict:
    minutes, zone = chance.choice([30, 30, 15]), chance.choice(["+00:00", "Z", ".000Z", ""])
    periods = []
    for number in range(1, chance.randint(2, 6)):
        end = start + timedelta(minutes=minutes * (number + (chance.random() < 0.1)))
        period = {
            "sp": f"{end:%Y-%m-%dT%H:%M:%S}{zone}",
            "v": _kwh(chance),
            "q": chance.choice(["A"] * 6 + ["E1", "a", ""]),
        }
        reasons = [{}, {"e": None, "arc": None}, {"e": "2", "arc": "A"}, {"e": 1}, {"arc": "", "other": 1}]
        periods.append(period | chance.choice(reasons))
    return dip.utc_date(periods, start.isoformat(), minutes)


def _kwh(chance: Random) -> object:
    whole, decimals = chance.randrange(10 ** chance.choice([1, 1, 3, 9, 12])), chance.choice([0, 1, 3, 3, 4, 6, 12])
    text = (
        chance.choice(["", "", "-"])
        + str(whole)
        + ("." if decimals else "")
        + "".join(chance.choices("04599", k=decimals))
    )
    return chance.choice(
        [text] * 6 + [json.loads(text)] * 3 + [chance.choice([None, "", "-", " 1.5", "007", "1e2", ".5"])]
    )


def _shuffled(chance: Random, value: object) -> object:
    if isinstance(value, dict):
        return {key: _shuffled(chance, value[key]) for key in chance.sample(list(value), len(value))}
    return [_shuffled(chance, member) for member in value] if isinstance(value, list) else value

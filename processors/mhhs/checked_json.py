"""JSON whose last item is a checksum of all before it. Earlier releases write none, and ignore it."""

import hashlib
import re

import msgspec

UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError)
"""What decoding raises for damaged JSON."""

_LAST_ITEM = re.compile(rb',"sha256":"([0-9a-f]{64})"}\s*\Z')


def encode(value: msgspec.Struct) -> bytes:
    items = msgspec.json.encode(value).removesuffix(b"}")
    return b'%b,"sha256":"%b"}' % (items, _checksum(items))


def verified(data: bytes) -> bytes:
    """The same bytes, unless they have a checksum and do not match it."""
    if (recorded := _LAST_ITEM.search(data)) and recorded[1] != _checksum(data[: recorded.start()]):
        raise msgspec.DecodeError("it does not match its checksum")
    return data


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()

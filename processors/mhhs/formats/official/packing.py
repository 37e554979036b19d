"""The report inside a payload, which is compressed and then written in base 64."""

import base64
import codecs
import zipfile
import zlib
from decimal import Decimal
from io import BytesIO
from typing import Any

import msgspec

from mhhs.formats.limits import MAX_REPORT_BYTES, UnusableMessageError
from mhhs.formats.tables.compressed import GZIP_MARK

_ZLIB_OR_GZIP, _BARE = zlib.MAX_WBITS | 32, -zlib.MAX_WBITS
_DECODER = msgspec.json.Decoder(
    float_hook=lambda text: f"{Decimal(text):f}" if len(text.lower().partition("e")[2]) < 4 else text
)


def decoded(json: Any) -> Any:
    """A number with a point keeps its own digits, as text."""
    try:
        return _DECODER.decode(json)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise UnusableMessageError(f"it is not valid JSON: {error!s:.200}") from None


def report_in(custom: Any) -> Any:
    """The schemas also allow a report in clear, as `schema`."""
    match custom:
        case {"P03": {"compressedReport": str(text)}} if text.strip():
            return decoded(_inflated(text).removeprefix(codecs.BOM_UTF8))
        case {"schema": dict(report)}:
            return report
    raise UnusableMessageError("its CustomBlock has no P03 with a compressedReport")


def _inflated(text: str) -> bytes:
    try:
        packed = base64.b64decode("".join(text.split()), validate=True)
        if packed.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(BytesIO(packed)) as archive:
                (member,) = archive.infolist()
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError("it is zipped by a method other than deflate")
                whole, is_cut = archive.open(member).read(MAX_REPORT_BYTES + 1), False
        else:
            has_header = packed[:2] == GZIP_MARK or (packed[0] & 15 == 8 and int.from_bytes(packed[:2]) % 31 == 0)
            inflating = zlib.decompressobj(_ZLIB_OR_GZIP if has_header else _BARE)
            whole, is_cut = inflating.decompress(packed, MAX_REPORT_BYTES + 1), not inflating.eof
    except (ValueError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise UnusableMessageError(f"its compressedReport is not zlib, gzip or zip in base 64 ({error})") from None
    if len(whole) > MAX_REPORT_BYTES:
        raise UnusableMessageError(f"its report inflates past {MAX_REPORT_BYTES // 10**6} MB, which is the most")
    if is_cut:
        raise UnusableMessageError("its compressedReport is cut short")
    return whole

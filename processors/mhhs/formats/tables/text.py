"""A text file as blocks of whole UTF-8 lines, however it was compressed and encoded and its lines were ended."""

import codecs
from collections.abc import Iterator

from mhhs.formats.tables.compressed import pieces
from mhhs.formats.tables.table import Table

LONGEST_LINE_BYTES = 1 << 20

_TOO_LONG = f"has a line of more than {LONGEST_LINE_BYTES:,} bytes. Is it a table?"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def line_blocks(table: Table, size: int, member: str | None = None) -> Iterator[tuple[bytes, float]]:
    """Blocks of about `size` bytes that end in a line feed, each with the share of the file that has been read."""
    rest = b""
    for piece, share in utf8_pieces(table, size, member):
        if not rest and piece.endswith(b"\n"):
            block = piece
        else:
            text = rest + piece
            cut = text.rfind(b"\n") + 1 or text.rfind(b"\r", 0, -1) + 1
            block, rest = text[:cut], text[cut:]
        if len(rest) > LONGEST_LINE_BYTES:
            raise table.refusal(_TOO_LONG)
        if block:
            yield _tidy(table, block), share
    if rest := rest.rstrip(b"\x1a"):
        yield _tidy(table, rest + b"\n"), 1.0


def _tidy(table: Table, block: bytes) -> bytes:
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    start = 0
    while len(block) - start > LONGEST_LINE_BYTES:
        start = block.rfind(b"\n", start, start + LONGEST_LINE_BYTES + 1) + 1
        if not start:
            raise table.refusal(_TOO_LONG)
    if block.isascii() or _is_utf8(block):
        return block
    if table.options.encoding:
        raise table.refusal(f"is not {table.options.encoding} text. Give its true --encoding.")
    table.warn("is not UTF-8, and was read as Windows-1252. If that is wrong, give its --encoding.")
    return b"\n".join(
        line if _is_utf8(line) else line.decode("cp1252", "replace").encode() for line in block.split(b"\n")
    )


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def _encoding(start: bytes, stated: str | None) -> str:
    """A byte-order mark outranks the option, which may be meant for another file of the folder."""
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1:64:2]), ("utf-16-be", start[0:64:2])):
        if high_bytes.count(0) > len(high_bytes) // 2:
            return encoding
    return codecs.lookup(stated or "utf-8").name


def utf8_pieces(table: Table, size: int, member: str | None = None) -> Iterator[tuple[bytes, float]]:
    decoder = encoding = None
    try:
        for piece, share in pieces(table, size, member):
            if encoding is None:
                encoding = _encoding(piece, table.options.encoding)
                decoder = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)()
                piece = piece.removeprefix(codecs.BOM_UTF8)
            yield (decoder.decode(piece).encode() if decoder else piece), share
        if decoder:
            yield decoder.decode(b"", final=True).encode(), 1.0
    except UnicodeError:
        raise table.refusal(f"is not {encoding} text, or is cut short. Give its true --encoding.") from None

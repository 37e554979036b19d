import json

import pytest

from mhhs.errors import InputError
from mhhs.formats.dip import files
from mhhs.formats.folder import ReadOptions, read_folder
from tests.dip import sending as dip
from tests.dip.examples import READING, registration

APPOINTMENT = registration("IF-036", "DSAppActive")
BODY = dip.body(APPOINTMENT, READING)


def read(folder, content, **options):
    (folder / "messages.json").write_bytes(content)
    return read_folder(folder, ReadOptions(**options))


def readings(folder):
    frames = (step.frame for step in folder.steps() if step.name == "readings")
    return [span["wh"] for frame in frames for spans in frame["spans"].to_list() for span in spans]


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        json.dumps(json.loads(BODY), indent=4).replace("\n", "\r\n").encode("utf-8-sig"),
        BODY.decode().encode("utf-16"),
        dip.body(APPOINTMENT) + b"\r\n\r\n" + json.dumps(READING).encode() + b"\n",
    ],
    ids=["an array", "laid out on Windows", "UTF-16", "a body a line"],
)
def test_a_file_is_read_however_it_was_saved(tmp_path, content):
    folder = read(tmp_path, content)
    assert readings(folder) == [[123, 1000]]
    assert ("1400000002", "DSVC", None) in folder.standing("participants").rows()


def test_a_bad_message_is_named_by_its_place_and_may_be_skipped(tmp_path):
    content = dip.body(APPOINTMENT, dip.consumption(dip.utc_date([dip.period("soon", "1")])), READING)
    with pytest.raises(InputError, match=r"messages\.json, message 2: 'soon' is not a time"):
        read(tmp_path, content)
    assert readings(read(tmp_path, content, skip_bad_rows=True)) == [[123, 1000]]


def test_a_file_that_is_cut_short_is_refused_even_when_rows_may_be_skipped(tmp_path):
    with pytest.raises(InputError, match=r"messages\.json: not valid JSON.*Save the file again"):
        read(tmp_path, BODY[:-20], skip_bad_rows=True)


def test_messages_that_are_no_input_are_ignored_with_a_warning(tmp_path):
    folder = read(tmp_path, dip.body(APPOINTMENT, READING, dip.payload("IF-013", "ActivePowerDefaulted", {})))
    assert any("'IF-013' messages are not an input" in warning for warning in folder.summary.warnings)


def test_a_message_beyond_the_limit_is_refused_by_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILED_MESSAGE_BYTES", 5000)
    with pytest.raises(InputError, match=r"line 2: .* 5,000 is the most"):
        read(tmp_path, BODY + b"\n" + dip.body(*[READING] * 20))

import gzip
import json
import tempfile

import pytest

from mhhs.errors import InputError
from mhhs.formats.dip import file_batches, files
from mhhs.formats.folder import ReadOptions, dip_files, read_folder
from tests.dip import sending as dip
from tests.dip.examples import READING, registration

APPOINTMENT = registration("IF-036", "DSAppActive")
BODY = dip.body(APPOINTMENT, READING)
BODIES = [dip.body(APPOINTMENT), dip.body(READING)]
LAID_OUT = [json.dumps(json.loads(body), indent=2).encode() for body in BODIES]
SAVED = {
    "an array": BODY,
    "laid out on Windows": json.dumps(json.loads(BODY), indent=4).replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": BODY.decode().encode("utf-16"),
    "a body a line": BODIES[0] + b"\r\n\r\n" + json.dumps(READING).encode() + b"\n",
    "joined": b"".join(BODIES),
    "joined, each with its mark": b"".join(b"\xef\xbb\xbf%b\r\n" % body for body in BODIES),
    "joined, some with no line ending": BODIES[0] + b"\n" + b"".join(BODIES),
    "laid out and joined": b"\n".join(LAID_OUT),
    "joined from two senders": b"\n".join([BODIES[0], LAID_OUT[1]]),
    "as jq prints messages": "\n".join(json.dumps(it, indent=2) for it in json.loads(BODY)).encode(),
    "gzipped": gzip.compress(BODY),
    "gzipped and joined": b"".join(gzip.compress(body + b"\n") for body in BODIES),
    "UTF-16, gzipped": gzip.compress(BODY.decode().encode("utf-16")),
}


def read(folder, content, **options):
    (folder / "messages.json").write_bytes(content)
    return read_folder(folder, ReadOptions(**options))


def readings(folder):
    frames = (step.frame for step in folder.steps() if step.name == "readings")
    return [span["wh"] for frame in frames for spans in frame["spans"].to_list() for span in spans]


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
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


def test_a_bad_message_among_joined_bodies_is_named_by_its_number(tmp_path):
    bad = dip.body(READING, dip.consumption(dip.utc_date([dip.period("soon", "1")])))
    with pytest.raises(InputError, match=r"messages\.json, message 3: 'soon' is not a time"):
        read(tmp_path, LAID_OUT[0] + bad)


@pytest.mark.parametrize(("at", "faulty"), [(1, BODIES[1][:-50]), (0, BODIES[1] + b",")], ids=["cut", "a comma"])
def test_a_faulty_line_loses_no_other(tmp_path, at, faulty):
    folder = read(tmp_path, b"\n".join([*BODIES[:at], faulty, *BODIES[at:]]), skip_bad_rows=True)
    assert ([bad.place for bad in folder.summary.skipped], readings(folder)) == ([f"line {at + 1}"], [[123, 1000]])


@pytest.mark.parametrize(("how", "said"), [("laid out and joined", "not valid JSON"), ("gzipped", "is damaged")])
def test_a_file_that_cannot_be_read_by_lines_is_refused_whole(tmp_path, how, said):
    with pytest.raises(InputError, match=rf"messages\.json: {said}"):
        read(tmp_path, SAVED[how][:-6], skip_bad_rows=True)


def test_a_gzipped_file_that_fails_its_checksum_is_refused(tmp_path):
    changed = gzip.compress(BODY, compresslevel=0).replace(b"0.123", b"0.124")
    with pytest.raises(InputError, match=r"messages\.json: is damaged.*CRC"):
        read(tmp_path, changed, skip_bad_rows=True)


def test_messages_that_are_no_input_are_ignored_with_a_warning(tmp_path):
    folder = read(tmp_path, dip.body(APPOINTMENT, READING, dip.payload("IF-013", "ActivePowerDefaulted", {})))
    assert any("'IF-013' messages are not an input" in warning for warning in folder.summary.warnings)


def test_a_message_beyond_the_limit_is_refused_by_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(file_batches, "MAX_FILED_MESSAGE_BYTES", 5000)
    with pytest.raises(InputError, match=r"line 2: .* 5,000 is the most"):
        read(tmp_path, BODY + b"\n" + dip.body(*[READING] * 20))


def reading(kwh, end="2026-01-15T00:30:00+00:00", **envelope):
    return dip.consumption(dip.utc_date([dip.period(end, kwh)]), **envelope)


@pytest.fixture(params=["one batch", "a batch of three", "helpers"])
def batching(request, monkeypatch, caplog):
    if request.param != "one batch":
        monkeypatch.setattr(file_batches, "BATCH_MESSAGES", 3)
    if request.param == "helpers":
        monkeypatch.setattr(dip_files, "SHARED_FROM_BYTES", 0)
        monkeypatch.setattr(dip_files, "helpers_worth_having", lambda: 2)
    yield
    assert not caplog.get_records("call")


@pytest.mark.usefixtures("batching")
def test_files_that_share_a_batch_keep_their_own_names_and_order(tmp_path):
    other = dip.payload("IF-013", "ActivePowerDefaulted", {})
    contents = {
        "a.json": dip.body(APPOINTMENT, reading("0.001"), other),
        "b.jsonl": b"\n".join([dip.body(reading("0.002")), b"", dip.body(reading("1", end="soon")), dip.body(other)]),
        "c.json": dip.body(reading("0.003", mpan="1200000010001")).decode().encode("utf-16"),
        "d.json": dip.body(*(reading(f"0.00{n}", end=f"2026-01-15T0{n}:00:00+00:00") for n in (4, 5, 6, 7))),
        "e.json": dip.body(reading("1", end="later")),
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    folder = read_folder(tmp_path, ReadOptions(skip_bad_rows=True))
    assert readings(folder) == [[3], [1], [2], [4], [5], [6], [7]]  # the first MPAN has no appointment to wait for
    assert [(bad.file, bad.place) for bad in folder.summary.skipped] == [("b.jsonl", "line 3"), ("e.json", "message 1")]
    said = "\n".join(folder.summary.warnings)
    assert "a.json, b.jsonl: their 'IF-013' messages are not an input" in said
    assert "c.json: MPANs with a wrong check digit, such as 1200000010001" in said
    assert "a.json and b.jsonl differ in 1 value of readings" in said


@pytest.mark.usefixtures("batching")
def test_each_file_that_is_cut_short_is_named(tmp_path):
    for name, content in {"a.json": BODY[:-20], "b.json": BODY, "c.json": BODY[:-9]}.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=r"a\.json: not valid JSON.*\nc\.json: not valid JSON"):
        read_folder(tmp_path)


@pytest.mark.usefixtures("batching")
def test_gzipped_files_leave_no_copy_behind(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(temporary := tmp_path_factory.mktemp("temporary")))
    for hour in range(1, 5):
        periods = (reading(f"0.0{hour}{n}", end=f"2026-01-1{n}T0{hour}:00:00+00:00") for n in (5, 6))
        (tmp_path / f"{hour}.json.gz").write_bytes(gzip.compress(dip.body(*periods)))
    assert sorted(readings(read(tmp_path, BODIES[0]))) == [[15], [16], [25], [26], [35], [36], [45], [46]]
    (tmp_path / "5.json.gz").write_bytes(gzip.compress(BODY[:-9]))
    (tmp_path / "6.json.gz").write_bytes(gzip.compress(BODY)[:-9])
    with pytest.raises(InputError, match=r"5\.json\.gz: not valid JSON.*\n6\.json\.gz: is damaged"):
        read_folder(tmp_path)
    assert not [*temporary.iterdir()]


def test_a_standing_table_keeps_its_place_between_files_of_messages(tmp_path):
    for name in ("a.json", "z.json"):
        (tmp_path / name).write_bytes(BODY)
    (tmp_path / "participants.csv").write_text("dip_id,mpid\n1400000009,MIDD\n")
    mpids = read_folder(tmp_path).standing("participants")["mpid"].to_list()
    assert mpids[: len(mpids) // 2 + 1] == [*mpids[len(mpids) // 2 + 1 :], "MIDD"]


def test_wrong_check_digits_in_many_files_are_told_briefly(tmp_path):
    for number in range(25):
        (tmp_path / f"{number:02}.json").write_bytes(dip.body(reading("1", mpan="1200000010001")))
    told = [it for it in read(tmp_path, BODY).summary.warnings if "check digit" in it]
    assert len(told) == 11
    assert told[-1].endswith("18.json, 19.json and 5 more.")


def test_a_file_that_changes_after_it_is_split_is_refused(tmp_path):
    (path := tmp_path / "a.json").write_bytes(BODY)
    [batch] = file_batches.batches([(0, files.split(path, "a.json"))])
    path.write_bytes(b" " + BODY)
    with pytest.raises(InputError, match=r"a\.json changed while it was being read"):
        file_batches.read_batch(batch, require_reasons=False)


@pytest.mark.parametrize("how", ["gzipped", "laid out and joined", "joined, some with no line ending"])
def test_reports_are_found_as_other_messages_are(tmp_path, how):
    (path := tmp_path / "a.json").write_bytes(SAVED[how])
    bodies = [json.loads(message) for _, message in files.messages_in(path, "a.json")]
    found = [message for body in bodies for message in (body if isinstance(body, list) else [body])]
    assert files.holds_messages(path) and found[-2:] == json.loads(BODY)


def test_a_report_that_is_longer_than_a_line_may_be_is_given_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILED_MESSAGE_BYTES", 50)
    (path := tmp_path / "a.json").write_bytes(BODY)
    assert [json.loads(message) for _, message in files.messages_in(path, "a.json")] == json.loads(BODY)

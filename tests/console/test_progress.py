import pytest

from mhhs.cli._progress import progress_bar


@pytest.mark.parametrize(("variable", "is_shown"), [(None, False), ("FORCE_COLOR", True), ("TTY_COMPATIBLE", True)])
def test_a_pipe_gets_the_progress_bar_only_if_it_is_said_to_be_a_terminal(monkeypatch, capsys, variable, is_shown):
    monkeypatch.setenv("TERM", "xterm")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.setenv(name, "1") if name == variable else monkeypatch.delenv(name, raising=False)
    with progress_bar() as progress:
        progress("Reading", 1, 2)
    out, err = capsys.readouterr()
    assert (out, "Reading" in err) == ("", is_shown)

"""The manual is true: its commands run, they print what it shows, and what it points to exists.

A page's `sh` blocks run in order in one empty folder. Each line of an `output` block must be printed by them.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mhhs.cli.app import COMMANDS, load

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def squeezed(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip() not in ("", "...")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands(named, path=()):
    for name, command in named.items():
        inner = getattr(command, "commands", None)
        yield from commands(inner, (*path, name)) if inner else [((*path, name), command)]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_commands_run_and_print_what_is_shown(page, tmp_path):
    variables = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "COLUMNS": "120",
    }
    script = "\n".join(blocks(page, "sh"))
    done = subprocess.run(["bash", "-e", "-c", script], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(map(squeezed, blocks(page, "output")))
    printed = squeezed(done.stdout + done.stderr)
    assert [line for line in squeezed("".join(blocks(page, "output"))) if line not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("command", [[], ["settle"], ["topics"], ["topics", "create"]], ids=str)
def test_help_gives_no_value_to_a_flag(mhhs, command):
    shown = mhhs(*command, "--help").out
    assert "Show this message" in shown and "<bool>" not in shown


def test_every_command_has_an_example_and_every_one_that_the_manual_shows_exists(mhhs):
    assert mhhs("--version").out.startswith("mhhs ")
    known = dict(commands({name: load(name) for name in COMMANDS}))
    assert [path for path, command in known.items() if f"mhhs {' '.join(path)}" not in command.help] == []
    shown = [text for page in PAGES for text in (*blocks(page, "sh"), *blocks(page, "console"))]
    for line in re.findall(r"\bmhhs ([a-z][^`|#\n]*)", "\n".join([*shown, *(each.help for each in known.values())])):
        words = line.split()
        command = known.get(tuple(words[:1])) or known.get(tuple(words[:2]))
        assert command, line
        options = {name for option in command.params for name in (*option.opts, *option.secondary_opts)}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= options | {"--help"}, line

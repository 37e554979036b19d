"""The Code column of docs/requirements.md, made from the paragraphs that the source's docstrings cite.

`python -m tests.manual.requirements` rewrites the page.
"""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SOURCE = ROOT / "processors" / "mhhs"
PAGE = ROOT / "docs" / "requirements.md"
STATEMENTS = {"Market-wide Data Service": "MDS", "Demand Disconnection Event": "DDE", "Threshold rules": "THR"}

_NUMBERS = r"\d+(?:\.\d+)?(?:(?:, | to )\d+(?:\.\d+)?)*"


def paragraphs(text):
    """`5.1 to 5.3, 7` is 5.1, 5.2, 5.3 and 7."""
    for part in text.split(", "):
        first, _, last = part.partition(" to ")
        section, _, number = first.partition(".")
        yield from (f"{section}.{n}" for n in range(int(number), int(last.split(".")[1]) + 1)) if last else [first]


def definitions():
    """The file, name and docstring of every function and class."""
    for file in sorted(SOURCE.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                yield file.relative_to(SOURCE).as_posix(), node.name, ast.get_docstring(node) or ""


def citations():
    """For each paragraph, such as `MDS 10.1`, the code that opens its docstring with it."""
    found = defaultdict(list)
    for file, name, text in definitions():
        if cited := re.match(rf"(?:[^:\n]*, )??(MDS|DDE|THR) ({_NUMBERS}):", text):
            for paragraph in paragraphs(cited[2]):
                found[f"{cited[1]} {paragraph}"].append(f"`{file}:{name}`")
    return found


def rows(page):
    """Each line of the page, with its paragraphs if it is a row of a statement's table."""
    statement = None
    for line in page.splitlines():
        statement = STATEMENTS.get(line[3:]) if line.startswith("## ") else statement
        row = re.match(rf"\| ({_NUMBERS}) \|", line) if statement else None
        yield line, [f"{statement} {each}" for each in paragraphs(row[1])] if row else []


def rewritten(page):
    cited, lines = citations(), []
    for line, own in rows(page):
        cells = line.split(" | ")
        if own:
            cells[2] = ", ".join(dict.fromkeys(code for paragraph in own for code in cited[paragraph]))
        lines.append(" | ".join(cells))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text()))

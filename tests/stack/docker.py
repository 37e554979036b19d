import json

from tests.stack.installation import ROOT


def instructions(name: str) -> list[str]:
    """What follows each of the Dockerfile's instructions of this name."""
    lines = (ROOT / "Dockerfile").read_text().splitlines()
    return [line.removeprefix(f"{name} ") for line in lines if line.startswith(f"{name} ")]


def health_check() -> list[str]:
    return json.loads(instructions("HEALTHCHECK")[0].partition(" CMD ")[2])

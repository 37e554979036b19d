"""Reads each folder that it is given, under a cap on memory and processor time, and prints why it is refused."""

import json
import resource
import sys
from pathlib import Path

from mhhs.errors import InputError
from mhhs.formats.folder import read_folder

MEMORY_BYTES = 2 << 30
PROCESSOR_SECONDS = 60


def refusal(folder):
    try:
        list(read_folder(folder).steps())
    except InputError as error:
        return str(error)
    return "accepted"


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (PROCESSOR_SECONDS, PROCESSOR_SECONDS))
    print(json.dumps([refusal(Path(folder)) for folder in sys.argv[1:]]))

"""The settlement folder: its tables and downloads, read as a history."""

from mhhs.formats.folder.lone_files import read_mpans, read_volumes
from mhhs.formats.folder.reader import Folder, read_folder, read_standing
from mhhs.formats.folder.summary import BadRow, Summary
from mhhs.formats.read_options import ReadOptions

__all__ = ["BadRow", "Folder", "ReadOptions", "Summary", "read_folder", "read_mpans", "read_standing", "read_volumes"]

"""The settlement folder: its tables and downloads, read as a history."""

from mhhs.formats.folder.lone_files import read_mpans, read_volumes
from mhhs.formats.folder.reader import Folder, read_folder, read_standing
from mhhs.formats.read_options import ReadOptions

__all__ = ["Folder", "ReadOptions", "read_folder", "read_mpans", "read_standing", "read_volumes"]

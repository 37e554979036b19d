"""Elexon's own results as the DIP delivers them: its reports, and its messages about defaults and rejections."""

from mhhs.formats.official.delivery import Official, read_official

__all__ = ["Official", "read_official"]

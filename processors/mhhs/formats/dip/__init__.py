"""The JSON messages of Elexon's Data Integration Platform (DIP), version 2.1.0."""

from mhhs.formats.dip.folder import DipFolder
from mhhs.formats.dip.outbox import DipMessage, DipOutbox

__all__ = ["DipFolder", "DipMessage", "DipOutbox"]

"""From published volumes to pounds. It reads results, and is no part of a run."""

CALLS_FOR_CHARGES = ("contracts", "duos_rates")
"""With rows in either table, the report shows charges."""

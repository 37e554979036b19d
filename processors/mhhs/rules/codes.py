"""The market's code lists."""

ACTUAL_FLAGS = ("A", "A1", "A2", "A3", "AAE1", "AAE2", "AAE3", "E2", "E6")
"""Read from the meter, or estimated from what was (MDS 2.1)."""

EMBEDDED_ACTUAL_FLAGS = ("A", "A1", "A2", "A3")
"""The narrower list that the embedded network report uses (MDS 19)."""

ZERO_FLAGS = ("ZE", "ZE1", "ZE2", "ZE3")

# The ledger stores a flag as its place in this list, so a new flag goes at the end.
FLAGS = (
    *("A", "A1", "A2", "A3", "AAE1", "AAE2", "AAE3"),
    *("E", "E0", "E1", "E2", "E3", "E4", "E5", "E6", "E7", "E8", "E9"),
    *("EA1", "EA2", "EA3", "EA4", "EA5", "EA6", "EA7", "EA8", "EA9", "EA10", "EA11", "EA12", "EA13"),
    *("EAE1", "EAE2", "EAE3"),
    *ZERO_FLAGS,
)

DEFAULT_FLAGS = {
    ("I", "S"): "E8",
    ("I", "A"): "EA12",
    ("I", "U"): "E",
    ("E", "S"): "ZE1",
    ("E", "A"): "EAE1",
    ("E", "U"): "E",
}
"""The flag of a defaulted value, by direction and market segment (MDS 9.1)."""

HOST_DISTRIBUTORS = {
    "_A": "EELC",
    "_B": "EMEB",
    "_C": "LOND",
    "_D": "MANW",
    "_E": "MIDE",
    "_F": "NEEB",
    "_G": "NORW",
    "_H": "SOUT",
    "_J": "SEEB",
    "_K": "SWAE",
    "_L": "SWEB",
    "_M": "YELG",
    "_N": "SPOW",
    "_P": "HYDE",
}
GSP_GROUPS = tuple(HOST_DISTRIBUTORS)

MARKET_SEGMENTS = ("S", "A", "U")
CONNECTION_TYPES = ("W", "L", "H", "E", "U")
QUANTITY_OF_DIRECTION = {"I": "AI", "E": "AE"}
DIRECTIONS = tuple(QUANTITY_OF_DIRECTION)
QUANTITIES = tuple(QUANTITY_OF_DIRECTION.values())

ENERGISED, DE_ENERGISED, DISCONNECTED, UNDEFINED = STATUSES = ("E", "D", "X", "U")

AS_BEFORE_DISCONNECTION = "=BEFORE"
"""A status set to this is the one from before the MPAN was disconnected. A DIP reconnection names no status."""

ITEM_ENDED = ""
"""A registration item set to this has no value from then on."""

LOSS_FACTOR_OF_TARIFF = "=TARIFF"
"""A loss factor id set to this follows the MPAN's DUoS tariff. DIP registrations carry no id of their own."""

ACTIVE_POWER, REACTIVE_POWER = EVENTS = ("ActivePower", "ReactivePower")

RUN_TYPES = ("II", "SF", "R1", "R2", "R3", "RF", "DR", "DF")
ANNUAL_CONSUMPTION = "AC"
"""The calendar entry that asks for annual consumption (MDS 15) instead of a settlement run."""

STAGE_KINDS = ("disconnection", "low_frequency", "voltage_reduction")
PERIOD_MINUTES = (5, 10, 15, 20, 30, 60)

BANDS = ("red", "amber", "green")
WEEKDAY, WEEKEND = KINDS_OF_DAY = ("weekday", "weekend")

"""The errors that mhhs raises on purpose. Each message says where, what and how to mend it."""


class MhhsError(Exception):
    """A problem that the user can mend. Commands print it as one message, with no traceback."""


class InputError(MhhsError):
    """A file, message or argument cannot be used."""


class ServiceError(MhhsError):
    """Kafka, Redis or the workers cannot be reached, or did not answer in time."""


class StoredDataError(MhhsError):
    """Stored data is missing, or was written by a newer release. An operator must act before work goes on."""


class DamagedDataError(StoredDataError):
    """Stored data fails its checksum or is cut short. A ledger store in this state is rebuilt from the log."""


class FileError(InputError, OSError):
    """A file or folder cannot be read or written."""

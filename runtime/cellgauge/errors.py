"""Errors whose message is written for the user. The command line prints it without a traceback."""


class CellgaugeError(Exception):
    """Base of every error that names its cause."""

    exit_status = 1


class UsageError(CellgaugeError, ValueError):
    """An argument, flag or setting is wrong."""

    exit_status = 2


class LogError(CellgaugeError):
    """A log or table cannot be read without guessing."""


class BundleError(CellgaugeError):
    """A model bundle is missing, damaged or from a newer release."""


class DatasetError(CellgaugeError):
    """A data set is malformed or too small for the job."""


class MissingExtraError(CellgaugeError):
    """An optional library is not installed."""

    exit_status = 2

    def __init__(self, job: str, module: str | None, extra: str) -> None:
        super().__init__(f'{job} needs {module}; in the cellgauge folder run: pip install ".[{extra}]"')

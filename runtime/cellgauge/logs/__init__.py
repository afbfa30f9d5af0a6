"""Read charge logs as cyclers, BMS loggers and spreadsheets write them.

sources -> blocks of text -> layout (header, separator) -> columns -> arrays -> units, time and sign -> Log
"""

from cellgauge.logs.options import ReadOptions
from cellgauge.logs.reader import Log, read_log

__all__ = ["Log", "ReadOptions", "read_log"]

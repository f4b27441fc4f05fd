"""Every stream's past events and their pictures, in one SQLite file."""

from freshframe.history.service import History
from freshframe.history.values import HistorySettings

__all__ = ["History", "HistorySettings"]

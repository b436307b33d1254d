"""The state directory and its SQLite journal of alarms, actions and samples."""

from supervisor.journal.directory import default_state_dir
from supervisor.journal.export import write_history
from supervisor.journal.reading import RecordedSample, has_journal, read_samples

__all__ = ["RecordedSample", "default_state_dir", "has_journal", "read_samples", "write_history"]

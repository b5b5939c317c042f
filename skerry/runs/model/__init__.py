"""Notices that a run carries on with another model than it had: other `args`, code or files."""

"""Decisions against the prophet and against first come, and whether the log suits the guarantee."""

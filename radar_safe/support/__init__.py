"""Errors, files, tables, tasks, resuming and threads: what every other package may use."""

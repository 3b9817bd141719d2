"""Metrics, the paper's benchmark and reports."""

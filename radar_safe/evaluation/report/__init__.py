"""The report on a dataset: its rows, scores, figures and page."""

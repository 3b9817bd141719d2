"""The page for looking through a capture or a dataset, and for correcting labels."""

"""From a frame's echoes to one row for each person."""

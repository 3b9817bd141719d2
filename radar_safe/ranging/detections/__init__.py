"""The one detector: a frame's echoes above the noise, still or moving, as one table. Start at `detector.py`."""

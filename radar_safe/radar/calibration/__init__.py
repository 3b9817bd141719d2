"""A board's channel calibration: its model, its files, and its measurement from a reflector."""

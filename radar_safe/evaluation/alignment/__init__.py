"""Fitting the radar's pose and range bias to the people or surfaces of a dataset."""

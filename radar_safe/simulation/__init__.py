"""Simulated tones and rooms, and writers of radar and LiDAR files."""

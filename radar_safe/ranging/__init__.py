"""Leakage, background, array, echoes and people: frequencies to metres."""

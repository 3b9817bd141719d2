"""Windows, wrapped distances, peak interpolation and CFAR, each defined once."""

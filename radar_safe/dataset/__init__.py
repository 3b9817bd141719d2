"""The HDF5 format, building and splits."""

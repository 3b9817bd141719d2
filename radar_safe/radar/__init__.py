"""Capture readers, waveform and channel calibration: files to zero-Doppler samples."""

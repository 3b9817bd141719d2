"""Scan readers, people and extrinsics: scans to true ranges."""

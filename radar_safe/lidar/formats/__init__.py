"""One reader for each format of LiDAR recording."""

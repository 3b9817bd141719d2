"""The stages of SAFE."""

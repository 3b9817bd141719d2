"""Ranges, LiDAR-labelled datasets and accuracy reports from TI MMWCAS cascade radar captures.

The names in `__init__.pyi` are the public interface; the submodules are internal. Each name is imported on first use,
so that `import radar_safe` costs nothing.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Peakwarden, a peak-demand controller.

The public Python surface is `__version__` alone. Programs use the command line, the files and
the MQTT topics; every module below this one is internal.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]

"""The advice as one self-contained page."""

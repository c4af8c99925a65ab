"""A simulated factory day, played through the real service."""

"""Compares ways of holding a limit, side by side under the same device rules."""

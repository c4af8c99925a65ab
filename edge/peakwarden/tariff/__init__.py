"""Intervals, the ceiling of an interval, and the bill."""

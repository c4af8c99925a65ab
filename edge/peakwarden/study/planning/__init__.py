"""Schedules for a load that is known in advance. Times are minutes from the load's start."""

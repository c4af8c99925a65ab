"""Offline work: load files, the simulated plant, replays, plans and advice."""

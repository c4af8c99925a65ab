"""MicroPython runs this file at power-up."""

from bridge.node import main

main("config.json")

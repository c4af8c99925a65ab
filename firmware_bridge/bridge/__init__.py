"""A node that counts S0 pulses and publishes them over MQTT. Runs on MicroPython."""

"""The outside world: clocks, MQTT, HTTP, GPIO, Modbus, meters, outputs, the store and systemd."""

"""Which level to subscribe, found by replaying a meter's hardest hours through the controller."""

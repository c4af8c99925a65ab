"""Optional views of the service: the page, alerts, metrics and Home Assistant."""

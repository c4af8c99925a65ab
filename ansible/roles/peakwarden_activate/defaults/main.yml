---
# How long the controller must run well. The default spans two decisions.
peakwarden_activate_healthy_seconds: 75
# How long it may take to begin doing so. Some meters report every five minutes.
peakwarden_activate_timeout_seconds: 360
# Faults that do not cause a rollback, such as no_readings while a meter is being moved.
peakwarden_activate_excuse: []
peakwarden_activate_keep_backups: 3

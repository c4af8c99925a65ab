---
# Also delete the measurements, the backups and the service's user.
peakwarden_uninstall_purge: false

---
peakwarden_packages_wanted: []

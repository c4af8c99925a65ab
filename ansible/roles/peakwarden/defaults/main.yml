---
# The site file's tables, all but [mqtt].
peakwarden_site: {}
# Login name: password. Keep it in the vault.
peakwarden_passwords: {}
# Login name: {publish: [topics], subscribe: [topics]}. Adds a login, or rights to one.
peakwarden_extra_logins: {}

# Fetch the dependencies on the control machine and copy them, for a site with no internet.
peakwarden_wheelhouse: false
# `mock` runs without a Pi.
peakwarden_pin_factory: lgpio

# The central broker. Empty: no bridge.
peakwarden_bridge_host: ""
peakwarden_bridge_tls: true
peakwarden_bridge_port: "{{ 8883 if peakwarden_bridge_tls | bool else 1883 }}"
peakwarden_bridge_username: site-{{ peakwarden_site.site.id }}
# PEM text. Empty: the system's certificate authorities.
peakwarden_bridge_ca: ""

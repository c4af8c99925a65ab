---
peakwarden_broker_certificate: "{{ lookup('file', inventory_dir ~ '/certificates/central.crt') }}"
peakwarden_broker_key: "{{ vault_central_key }}"

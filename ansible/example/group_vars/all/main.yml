---
# The user that you made in Raspberry Pi Imager, with an SSH key and sudo.
ansible_user: admin

peakwarden_passwords: "{{ vault_passwords[peakwarden_site.site.id] }}"
peakwarden_central_password: "{{ vault_central_password }}"

peakwarden_bridge_host: broker.example.org
# Only if the central broker's certificate comes from an authority of your own:
# peakwarden_bridge_ca: "{{ lookup('file', inventory_dir ~ '/certificates/ca.crt') }}"

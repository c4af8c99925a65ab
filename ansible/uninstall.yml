---
# No default target: a forgotten --limit must not empty the whole fleet.
- name: Remove Peakwarden
  hosts: "{{ peakwarden_remove | default('!all') }}"
  become: true
  gather_facts: false
  roles:
    - peakwarden_uninstall

---
- name: Check the inventory and build one release for the whole fleet
  hosts: sites:central
  gather_facts: false
  tasks:
    - name: Check before anything changes
      ansible.builtin.import_role:
        name: peakwarden_preflight

- name: Set up the central broker
  hosts: central
  become: true
  gather_facts: false
  roles:
    - peakwarden_central

- name: Install or upgrade the sites, batch by batch
  hosts: sites:&peakwarden_reached
  become: true
  gather_facts: false
  serial: "{{ peakwarden_batches | default([1, '25%']) }}"
  any_errors_fatal: true
  roles:
    - peakwarden_pi
    - peakwarden

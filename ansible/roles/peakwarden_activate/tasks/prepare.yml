---
- name: Make the staging folder
  ansible.builtin.file:
    path: /var/lib/peakwarden-deploy/staged
    state: directory
    mode: "0700"

- name: Install the program that switches and rolls back
  ansible.builtin.copy:
    src: activate/{{ item }}
    dest: /var/lib/peakwarden-deploy/activate/
    mode: "0600"
  loop: [__main__.py, health.py, store.py, units.py]

- name: Install the unit that rolls back after a power cut
  ansible.builtin.copy:
    src: peakwarden-recover.service
    dest: /etc/systemd/system/
    mode: "0644"
  register: peakwarden_activate_recover_unit

- name: Enable it
  ansible.builtin.systemd_service:
    name: peakwarden-recover
    enabled: true
  when: not (ansible_check_mode and peakwarden_activate_recover_unit is changed)

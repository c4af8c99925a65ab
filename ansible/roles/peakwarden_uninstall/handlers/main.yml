---
- name: Let systemd forget them
  ansible.builtin.systemd_service:
    daemon_reexec: true

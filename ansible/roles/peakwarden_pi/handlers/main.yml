---
- name: Re-execute systemd
  ansible.builtin.systemd_service:
    daemon_reexec: true

- name: Restart time sync
  ansible.builtin.systemd_service:
    name: systemd-timesyncd
    state: restarted
  when: not ansible_check_mode

- name: Restart the journal
  ansible.builtin.systemd_service:
    name: systemd-journald
    state: restarted

- name: Reboot
  ansible.builtin.reboot:
  when: peakwarden_pi_reboot | bool

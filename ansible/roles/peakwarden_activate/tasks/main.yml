---
# In a unit of its own, it finishes or rolls back even if the connection drops, and only one runs at a time.
- name: Switch to the staged files, and roll back unless they prove healthy
  ansible.builtin.command:
    argv:
      - systemd-run
      - --unit=peakwarden-activate
      - --wait
      - --pipe
      - --collect
      - --quiet
      - /usr/bin/python3
      - -B
      - /var/lib/peakwarden-deploy/activate
      - --healthy-seconds={{ peakwarden_activate_healthy_seconds }}
      - --timeout-seconds={{ peakwarden_activate_timeout_seconds }}
      - --excuse={{ peakwarden_activate_excuse | join(' ') }}
      - --keep-backups={{ peakwarden_activate_keep_backups }}
  register: peakwarden_activate_result
  changed_when: peakwarden_activate_result.stdout != 'unchanged'

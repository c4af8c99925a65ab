---
- name: Look for what is installed
  ansible.builtin.stat:
    path: "{{ item.path }}"
  loop:
    - {unit: peakwarden, path: /etc/systemd/system/peakwarden.service}
    - {unit: peakwarden-recover, path: /etc/systemd/system/peakwarden-recover.service}
    - {unit: mosquitto, path: /etc/mosquitto/conf.d/peakwarden.conf}
  register: peakwarden_uninstall_found

# The controller goes first: it needs the broker to release its network relays.
- name: Stop the services, which lets every load run
  ansible.builtin.systemd_service:
    name: "{{ item }}"
    state: stopped
    enabled: false
  loop: "{{ peakwarden_uninstall_found.results | selectattr('stat.exists') | map(attribute='item.unit') }}"

- name: Remove the program, its settings and its secrets
  ansible.builtin.file:
    path: "{{ item }}"
    state: absent
  loop:
    - /etc/systemd/system/peakwarden.service
    - /etc/systemd/system/peakwarden-recover.service
    - /etc/systemd/system/mosquitto.service.d/peakwarden.conf
    - /etc/systemd/system.conf.d/90-peakwarden.conf
    - /etc/systemd/timesyncd.conf.d/90-peakwarden.conf
    - /etc/systemd/journald.conf.d/90-peakwarden.conf
    - /etc/mosquitto/conf.d/peakwarden.conf
    - /etc/mosquitto/conf.d/peakwarden.acl
    - /etc/mosquitto/conf.d/peakwarden.passwd
    - /etc/mosquitto/certs/peakwarden.pem
    - /etc/mosquitto/ca_certificates/peakwarden-central.pem
    - /etc/peakwarden
    - /opt/peakwarden
    - /usr/local/bin/peakwarden
    - /var/lib/peakwarden-deploy
  notify: Let systemd forget them

- name: Remove the lines in the boot configuration
  ansible.builtin.blockinfile:
    path: "{{ peakwarden_pi_boot_config | default('/boot/firmware/config.txt') }}"
    marker: "# {mark} peakwarden"
    state: absent
  when: peakwarden_pi_boot_config | default(true) is truthy

- name: Delete the measurements and backups
  ansible.builtin.file:
    path: "{{ item }}"
    state: absent
  loop: [/var/lib/peakwarden, /var/backups/peakwarden]
  when: peakwarden_uninstall_purge | bool

- name: Delete the service's user
  ansible.builtin.user:
    name: peakwarden
    state: absent
  when: peakwarden_uninstall_purge | bool

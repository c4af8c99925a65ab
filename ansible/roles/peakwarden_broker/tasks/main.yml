---
- name: Check the broker's listeners
  ansible.builtin.assert:
    that:
      - peakwarden_broker_certificate is truthy == peakwarden_broker_key is truthy
      - peakwarden_broker_plain | bool or peakwarden_broker_certificate is truthy
    fail_msg: >-
      Give both peakwarden_broker_certificate and peakwarden_broker_key,
      or neither with peakwarden_broker_plain set to true.
    quiet: true

- name: Install Mosquitto
  ansible.builtin.include_role:
    name: peakwarden_packages
  vars:
    peakwarden_packages_wanted: [mosquitto, mosquitto-clients, ca-certificates]

- name: Stage the broker's topic rights and unit settings
  ansible.builtin.template:
    src: "{{ item }}.j2"
    dest: /var/lib/peakwarden-deploy/staged/{{ item }}
    mode: "0600"
  loop: [broker.acl, broker-unit.conf]

- name: Stage the broker's files that hold secrets
  ansible.builtin.template:
    src: "{{ item }}.j2"
    dest: /var/lib/peakwarden-deploy/staged/{{ item }}
    mode: "0600"
  loop: [broker.conf, broker.passwd, broker.pem, bridge-ca.pem, probe.json]
  no_log: true
  diff: false

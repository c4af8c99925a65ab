---
- name: Check the central passwords
  vars:
    problems: "{{ peakwarden_central_passwords | list | peakwarden_password_problems(peakwarden_central_passwords, 'central login') }}"
  ansible.builtin.assert:
    that: problems | length == 0
    fail_msg: >-
      {{ problems | join('. ') }}.
      The login `fleet` takes peakwarden_central_password; a site's takes its peakwarden_passwords.bridge.
    quiet: true

- name: Prepare the staging folder
  ansible.builtin.import_role:
    name: peakwarden_activate
    tasks_from: prepare

- name: Stage the central broker
  ansible.builtin.include_role:
    name: peakwarden_broker
  vars:
    peakwarden_broker_logins: "{{ peakwarden_central_bridge_passwords | list | peakwarden_central_logins }}"
    peakwarden_broker_passwords: "{{ peakwarden_central_passwords }}"
    peakwarden_broker_probe_login: fleet

- name: Put it in use
  ansible.builtin.import_role:
    name: peakwarden_activate

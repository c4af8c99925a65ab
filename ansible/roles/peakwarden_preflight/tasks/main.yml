---
- name: Check that the fleet fits together
  vars:
    site_ids: >-
      {{ groups['sites'] | default([]) | map('extract', hostvars, ['peakwarden_site', 'site', 'id'])
         | select('defined') | list }}
  ansible.builtin.assert:
    that:
      - site_ids | unique | length == site_ids | length
      - groups['sites'] | default([]) | intersect(groups['central'] | default([])) | length == 0
    fail_msg: Each site needs a site.id of its own, and no host can be both a site and the central broker.
    quiet: true
  run_once: true # noqa: run-once[task]

- name: Check the site's logins and passwords
  vars:
    problems: >-
      {{ peakwarden_site | default({}) | peakwarden_site_problems(
           peakwarden_extra_logins | default({}),
           peakwarden_passwords | default({}),
           peakwarden_bridge_host | default('') is truthy) }}
  ansible.builtin.assert:
    that: problems | length == 0
    fail_msg: "{{ problems }}"
    quiet: true
  any_errors_fatal: true
  when: "'sites' in group_names"

# A site that cannot be reached drops out here, so it does not halt the batches later.
- name: Reach the host
  ansible.builtin.setup:
    gather_subset: ["!all", "!min", platform, distribution, python, pkg_mgr, service_mgr]

- name: Check the site's system
  ansible.builtin.assert:
    that:
      - ansible_facts.architecture in ['aarch64', 'x86_64']
      - ansible_facts.userspace_bits == '64'
      - ansible_facts.python_version is version('3.11', '>=')
      - ansible_facts.os_family == 'Debian'
    fail_msg: Peakwarden needs 64-bit Raspberry Pi OS or Debian, bookworm or later. Its solver has no 32-bit build.
    quiet: true
  when: "'sites' in group_names"

- name: Note who was reached
  ansible.builtin.group_by:
    key: peakwarden_reached
  changed_when: false

- name: Build the wheel
  ansible.builtin.command:
    argv:
      - "{{ ansible_playbook_python }}"
      - "{{ role_path }}/../../tools/release.py"
      - build
      - "{{ peakwarden_source | default(role_path ~ '/../../..') }}"
      - "{{ peakwarden_build_dir | default(role_path ~ '/../../build') }}"
  delegate_to: localhost
  become: false
  run_once: true # noqa: run-once[task]
  check_mode: false
  changed_when: false
  register: peakwarden_preflight_build
  when: ansible_play_hosts | intersect(groups['sites'] | default([])) | length > 0

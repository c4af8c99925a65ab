---
# apt is left alone when nothing is missing: a site may have no internet.
- name: Look for missing packages
  ansible.builtin.command:
    argv: "{{ ['dpkg-query', '--show', '--showformat=${db:Status-Status}\n'] + peakwarden_packages_wanted }}"
  register: peakwarden_packages_status
  check_mode: false
  changed_when: false
  failed_when: peakwarden_packages_status.rc > 1

- name: Install packages
  ansible.builtin.apt:
    name: "{{ peakwarden_packages_wanted }}"
    install_recommends: false
    update_cache: "{{ peakwarden_apt_update | default(true) }}"
    lock_timeout: 300
  when: peakwarden_packages_status.rc != 0 or peakwarden_packages_status.stdout_lines | unique != ['installed']

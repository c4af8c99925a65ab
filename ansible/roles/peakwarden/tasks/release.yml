---
- name: Clear away an interrupted installation
  ansible.builtin.file:
    path: "{{ peakwarden_release }}"
    state: absent

- name: Make the release's folder
  ansible.builtin.file:
    path: "{{ peakwarden_release }}/wheels"
    state: directory
    mode: "0755"

- name: Fill the wheelhouse on the control machine
  ansible.builtin.command:
    argv:
      - "{{ ansible_playbook_python }}"
      - "{{ role_path }}/../../tools/release.py"
      - wheelhouse
      - "{{ peakwarden_built.folder }}"
      - "{{ ansible_facts.architecture }}"
      - "{{ peakwarden_python }}"
  delegate_to: localhost
  become: false
  throttle: 1
  changed_when: false
  register: peakwarden_wheels
  when: peakwarden_wheelhouse | bool

- name: Send the wheelhouse
  ansible.builtin.unarchive:
    src: "{{ peakwarden_wheels.stdout }}"
    dest: "{{ peakwarden_release }}/wheels"
  when: peakwarden_wheelhouse | bool

- name: Send the wheel and its lock
  ansible.builtin.copy:
    src: "{{ peakwarden_built.folder }}/{{ item }}"
    dest: "{{ peakwarden_release }}/wheels/"
    mode: "0644"
  loop: ["{{ peakwarden_built.wheel }}", requirements.lock]

# The system's packages are visible for lgpio's sake; --ignore-installed keeps the lock in charge of the rest.
- name: Install the wheel with its locked dependencies
  ansible.builtin.pip:
    name: "{{ peakwarden_release }}/wheels/{{ peakwarden_built.wheel }}"
    virtualenv: "{{ peakwarden_release }}"
    virtualenv_command: /usr/bin/python3 -m venv --system-site-packages
    umask: "0022"
    extra_args: >-
      --constraint {{ peakwarden_release }}/wheels/requirements.lock
      --only-binary :all: --ignore-installed --no-cache-dir --disable-pip-version-check
      {{ '--no-index --find-links ' ~ peakwarden_release ~ '/wheels' if peakwarden_wheelhouse | bool else '' }}

- name: Remove the wheels
  ansible.builtin.file:
    path: "{{ peakwarden_release }}/wheels"
    state: absent

- name: Write the release to the card before it is called complete
  ansible.builtin.command:
    argv: [sync, --file-system, "{{ peakwarden_release }}"]
  changed_when: false

- name: Mark the release complete
  ansible.builtin.copy:
    content: "{{ peakwarden_built.name }}\n"
    dest: "{{ peakwarden_release }}/complete"
    mode: "0644"

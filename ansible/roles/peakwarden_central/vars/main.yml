---
# Every site of the inventory, whatever --limit says: the others must keep their logins.
peakwarden_central_bridge_passwords: >-
  {%- set found = {} -%}
  {%- for host in groups['sites'] | default([]) if hostvars[host].peakwarden_bridge_host | default('') -%}
  {%- set _ = found.update({hostvars[host].peakwarden_site.site.id: hostvars[host].peakwarden_passwords.bridge | default(none)}) -%}
  {%- endfor -%}
  {{ found }}
peakwarden_central_passwords: >-
  {{ dict(peakwarden_central_bridge_passwords | map('regex_replace', '^', 'site-') | zip(peakwarden_central_bridge_passwords.values()))
     | combine({'fleet': peakwarden_central_password}) }}

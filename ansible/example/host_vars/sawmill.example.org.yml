---
# A sawmill billed on quarter-hours, with two feeds, no internet and TLS. It only watches, for now.
peakwarden_wheelhouse: true
peakwarden_bridge_host: ""
peakwarden_pi_time_servers: [router.sawmill.example.org]
peakwarden_broker_certificate: "{{ lookup('file', inventory_dir ~ '/certificates/sawmill.crt') }}"
peakwarden_broker_key: "{{ vault_sawmill_key }}"

peakwarden_site:
  site: {id: sawmill, name: Sägewerk, timezone: Europe/Berlin}
  limit: {kw: 420, interval_minutes: 15, overrun_price: 140}
  control: {mode: monitor}
  sync: {pin: 5}
  heartbeat: {pin: 27}
  meters:
    north: {format: pulse, topic: peakwarden/sawmill/meter/north, pulses_per_kwh: 50}
    south: {format: pulse, topic: peakwarden/sawmill/meter/south, pulses_per_kwh: 50}
  devices:
    kiln:
      name: Drying chamber
      kw: 60
      pin: 16
      alternatives:
        - {"off": 3, "on": 6, cost: 20}
        - {"off": 6, "on": 12, cost: 55}
    press: {name: Briquette press, kw: 37, priority: 3, kind: manual_restart, pin: 20, lamp_pin: 21}

---
# A furniture factory billed on its highest hour: pulse nodes, contactors and lamps on the Pi's pins.
peakwarden_site:
  site: {id: morlunda, name: Mörlunda furniture factory, timezone: Europe/Stockholm}
  limit: {kw: 190, interval_minutes: 60, overrun_price: 914}
  meters:
    main: {format: pulse, topic: peakwarden/morlunda/meter/main, pulses_per_kwh: 100}
    kiln2: {format: pulse, topic: peakwarden/morlunda/meter/kiln2, pulses_per_kwh: 1000, device: kiln2}
  foreman: {lamp_pin: 12}
  devices:
    assembly:
      name: Air heater, assembly
      kw: 12
      priority: 1
      pin: 17
      off_minutes: [1, 4]
      on_minutes: 1
      min_run: {share: 0.5, window_minutes: 120}
    kiln2:
      name: Kiln dryer 2
      kw: 20
      priority: 3
      pin: 21
      min_energy:
        - {from: "06:00", to: "18:00", kwh: 180}
    fan3: {name: Fan 3 and chip screw, kw: 25, priority: 6, kind: manual_restart, pin: 24, lamp_pin: 25}
    chipper: {name: Wood chipper, kw: 10, priority: 7, kind: lamp, lamp_pin: 26}

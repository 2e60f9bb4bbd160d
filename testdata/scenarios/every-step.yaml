about: Each kind of step that needs no server.
devices: [engine, medic, ladder]
steps:
  - {move: engine, lat: 48.2, lon: 11.6}
  - partition: ladder
  - alert: engine
  - {expect: a device beyond a partition hears nothing, on: ladder, alert_of: engine, state: unheard, for: 10s}
  - partition: none
  - {expect: it hears once that is healed, on: engine, confirmed_by: all, within: 1m}
  - {loss: 1, on: medic}
  - {expect: a deaf device loses the alert, on: medic, alert_of: engine, state: lost, within: 31s}
  - {loss: 0, on: medic}
  - restart: engine
  - {expect: a restart ends nothing, on: all, alert_of: engine, within: 1m}
  - {respond: medic, to: engine}
  - {expect: the answer arrives, on: engine, responded_by: medic, within: 1m}
  - cancel: engine
  - {expect: all confirm the cancel, on: engine, confirmed_by: all, within: 1m}

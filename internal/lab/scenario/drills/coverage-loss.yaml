about: A server takes an alert and is cut off; the alert and its cancel go on without it, and it catches up.
systems: [fire]
groups:
  - {name: ops, sealed: true}
devices:
  - {name: unit, count: 5}
  - {name: dispatch, lans: none}
steps:
  - {expect: the first unit and the dispatcher are affiliated, on: [unit1, dispatch], server: affiliated, within: 30s}
  - alert: unit1
  - {expect: "the dispatcher, who has only the server, hears the alert", on: dispatch, alert_of: unit1}
  - {expect: the server accepts it and says so, on: unit1, server: accepted, confirmed_by: dispatch}
  - {at: 1s, cut: fire}
  - join: unit-last
  - {expect: everyone confirms the alert, on: unit1, confirmed_by: all, within: 9.5s}
  - {expect: "each shows it once, whichever paths it has", on: unit, alert_of: unit1}
  - cancel: unit1
  - {expect: the units confirm the cancel, on: unit1, confirmed_by: unit, within: 3s}
  - {expect: the dispatcher cannot know of the cancel yet, on: dispatch, alert_of: unit1, for: 0s}
  - restore: fire
  - {expect: everyone is back at the server, on: all, server: affiliated, within: 40s}
  - {expect: the server and the dispatcher take the cancel, on: unit1, server: accepted, confirmed_by: all}
  - {expect: nobody who had heard the cancel was alarmed again, on: all, alert_of: unit1, state: cancelled, for: 0s}

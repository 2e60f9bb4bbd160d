about: Two gateways on one LAN, and a third on another, have uplinks to one server.
tfe1: 3s
tfe2: 500ms
lans: [near, far]
systems: [fire]
devices:
  - {name: crew, count: 2, lans: near, coverage: false}
  - {name: remote, lans: far, coverage: false}
  - {name: gate, count: 2, lans: near, relay: true}
  - {name: far-gate, lans: far, relay: true}
  - {name: dispatch, lans: none}
steps:
  - {expect: all in coverage are affiliated, on: [gate, far-gate, dispatch], server: affiliated, within: 30s}
  - alert: crew1
  - {expect: an alert goes up and comes down on the other LAN, on: crew1, server: accepted, confirmed_by: all, within: 30s}
  - {respond: remote, to: crew1}
  - {expect: an answer crosses two gateways and the server, on: crew1, responded_by: remote, within: 30s}
  - cancel: crew1
  - {expect: all confirm the cancel, on: crew1, confirmed_by: all, within: 30s}
  - alert: dispatch
  - {expect: the dispatcher's alert comes down twice, on: dispatch, confirmed_by: all, within: 30s}
  - {expect: and is shown once, on: all, alert_of: dispatch}
  - cancel: dispatch
  - {expect: all confirm its cancel, on: dispatch, confirmed_by: all, within: 30s}
  - alert: crew2
  - {expect: all confirm a third, on: crew2, confirmed_by: all, within: 30s}
  - leave: gate1
  - wait: 4s
  - {expect: the other gateway holds it at the server, on: [dispatch, remote], alert_of: crew2}
  - leave: crew2
  - {expect: when its originator is silent it is lost everywhere, on: [crew1, remote, gate2, far-gate, dispatch], alert_of: crew2, state: lost, within: 30s}
  - {expect: the first cancel has stuck, on: [remote, gate2, far-gate, dispatch], alert_of: crew1, state: cancelled, for: 0s}
  - {expect: and so has the second, on: [crew1, remote, gate2, far-gate], alert_of: dispatch, state: cancelled, for: 0s}
  - {expect: traffic has stayed bounded, on: [gate2, far-gate], max_sent: 400, for: 0s}

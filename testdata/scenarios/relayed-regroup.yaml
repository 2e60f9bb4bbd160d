about: An alert crosses a regroup to a crew that missed it; and a user who has left the LAN cancels through the server.
tfe1: 3s
tfe2: 500ms
lans: [a, b]
systems: [fire]
groups: [open, {name: sealed, sealed: true}, {name: template, sealed: true, preconfigured: true}]
devices:
  - {name: crew, lans: a, coverage: false, groups: [open]}
  - {name: gate-a, lans: a, relay: true, groups: [open]}
  - {name: gate-b, lans: b, relay: true, groups: [sealed]}
  - {name: far, lans: b, coverage: false, groups: [sealed]}
  - {name: medic, lans: b, groups: [sealed]}
  - {name: dispatch, lans: none, rights: [regroup]}
steps:
  - {expect: all in coverage are affiliated, on: [gate-a, gate-b, medic, dispatch], server: affiliated, within: 30s}
  - {alert: medic, heard_by: dispatch}
  - {expect: it is heard on both paths, on: medic, confirmed_by: [far, gate-b, dispatch], within: 30s}
  - wait: 700ms
  - partition: medic
  - cancel: medic
  - {expect: the gateway announces the cancel for them, on: [far, dispatch], alert_of: medic, state: cancelled, within: 30s}
  - {expect: and does not raise it again, on: [far, dispatch], alert_of: medic, state: cancelled, for: 2s}
  - {regroup: [open, sealed], by: dispatch}
  - {expect: the gateways are regrouped, on: [gate-a, gate-b], regrouped: true, within: 30s}
  - {alert: crew, heard_by: dispatch}
  - {expect: the far crew hears it, on: [far, gate-b, dispatch], alert_of: crew, within: 30s}
  - {expect: the dispatcher confirms it; a sealed group does not reply to what is unverified, on: crew, confirmed_by: dispatch, within: 30s}
  - cancel: crew
  - {expect: and its cancel, on: [far, gate-b, dispatch], alert_of: crew, state: cancelled, within: 30s}
  - {alert: dispatch, group: open, heard_by: [crew, far]}
  - {expect: both crews confirm the dispatcher's, on: dispatch, confirmed_by: [crew, far], within: 30s}

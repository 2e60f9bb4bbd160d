about: A crew indoors reaches the dispatcher through two vehicle gateways, one of which fails; a wearable is hosted.
tfe1: 3s
tfe2: 1s
lans: [indoors, {name: street, ip_version: 6}]
systems: [fire]
groups:
  - {name: ops, sealed: true}
devices:
  - {name: crew, count: 2, lans: indoors, coverage: false}
  - {name: medic, lans: street, coverage: false}
  - {name: engine, lans: all, relay: true}
  - {name: ladder, lans: all, relay: true}
  - {name: wearable, hosted_by: ladder}
  - {name: dispatch, lans: none}
steps:
  - {expect: the gateways and the dispatcher are affiliated, on: [engine, ladder, wearable, dispatch], server: affiliated, within: 30s}

  - alert: crew1
  - {expect: "an alert from indoors reaches the street and the dispatcher, once each", on: all, alert_of: crew1}
  - {expect: the crew sees that it did, on: crew1, server: accepted, confirmed_by: all}
  - {respond: dispatch, to: crew1}
  - {expect: and sees the dispatcher's answer, on: crew1, responded_by: dispatch}
  - cancel: crew1
  - {expect: everyone confirms the cancel, on: crew1, confirmed_by: all}
  - {expect: the cancel sticks, on: all, alert_of: crew1, state: cancelled, for: 2s}
  - {expect: two gateways between the same LANs make no storm, on: [engine, ladder], max_sent: 1000, for: 0s}

  - alert: wearable
  - {expect: a hosted user's alert goes out under its own name, on: all, alert_of: wearable}
  - {expect: it has a roster of its own, on: wearable, server: accepted, confirmed_by: all}
  - cancel: wearable
  - {expect: and so has its cancel, on: wearable, confirmed_by: all}

  - leave: engine
  - {alert: dispatch, heard_by: [crew, medic, ladder, wearable]}
  - {expect: "with one gateway dead, the dispatcher's alert gets indoors", on: dispatch, confirmed_by: [crew, medic, ladder, wearable]}
  - cancel: dispatch
  - {expect: and so does its cancel, on: dispatch, confirmed_by: [crew, medic, ladder, wearable]}

  - {alert: medic, heard_by: [crew, ladder, wearable, dispatch]}
  - {expect: the medic's alert is confirmed, on: medic, confirmed_by: [crew, ladder, wearable, dispatch]}
  - leave: medic
  - {expect: "when the medic falls silent it is lost everywhere, not cancelled", on: [crew, ladder, wearable, dispatch], alert_of: medic, state: lost, within: 6s}

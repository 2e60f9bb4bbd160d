about: Two gateways join the same two LANs, and one dies.
lans: [north, {name: south, ip_version: 6}]
groups: [open, {name: sealed, sealed: true}]
devices:
  - {name: n, count: 3, lans: north}
  - {name: s, count: 3, lans: south}
  - {name: gate, count: 2, lans: all, relay: true}
steps:
  - alert: n1
  - {alert: s1, group: sealed}
  - {expect: each shows the open alert once, on: all, alert_of: n1}
  - {expect: each shows the sealed alert once, on: all, alert_of: s1}
  - {expect: all confirm both, on: [n1, s1], confirmed_by: [n2, n3, s2, s3, gate], within: 1m}
  - {respond: s2, to: n1}
  - {expect: an answer crosses, on: n1, responded_by: s2, within: 1m}
  - wait: 2m
  - {expect: traffic is no more than a copy of what the devices send, on: gate, max_sent: 350, for: 0s}
  - cancel: n1
  - {expect: the cancel is confirmed, on: n1, confirmed_by: all, within: 1m}
  - {expect: the cancel sticks, on: all, alert_of: n1, state: cancelled, for: 40s}
  - leave: gate1
  - {expect: the other gateway carries on, on: [n, gate2], alert_of: s1, for: 40s}
  - leave: s1
  - {expect: a silent originator is lost within twice TFE1, on: [n, s2, s3, gate2], alert_of: s1, state: lost, within: 59s}
  - {expect: and stays so, on: [n, s2, s3, gate2], alert_of: s1, state: lost, for: 20s}

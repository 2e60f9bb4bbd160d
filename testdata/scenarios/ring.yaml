about: Three gateways join three LANs in a ring, on a group without a key, where nothing tells a repeat from an echo.
lans: [a, b, c]
devices:
  - {name: on-a, lans: a}
  - {name: on-b, lans: b}
  - {name: on-c, lans: c}
  - {name: ab, lans: [a, b], relay: true}
  - {name: bc, lans: [b, c], relay: true}
  - {name: ca, lans: [c, a], relay: true}
steps:
  - alert: on-a
  - {expect: each shows it once, on: all, alert_of: on-a}
  - {expect: all confirm it, on: on-a, confirmed_by: all, within: 1m}
  - wait: 2m
  - {expect: nothing goes round and round, on: [ab, bc, ca], max_sent: 200, for: 0s}
  - cancel: on-a
  - {expect: the cancel is confirmed, on: on-a, confirmed_by: all, within: 1m}
  - {expect: the cancel sticks, on: all, alert_of: on-a, state: cancelled, for: 40s}
  - alert: on-b
  - {expect: all confirm another, on: on-b, confirmed_by: all, within: 1m}
  - leave: ab
  - {expect: it goes the other way round, on: [on-a, on-c], alert_of: on-b, for: 40s}
  - join: ab
  - wait: 10s
  - leave: on-b
  - {expect: the ring does not keep it alive, on: all, alert_of: on-b, state: lost, within: 59s}
  - {expect: nor bring it back, on: all, alert_of: on-b, state: lost, for: 20s}

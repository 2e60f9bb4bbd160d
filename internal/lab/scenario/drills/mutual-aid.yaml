about: Two agencies' systems are regrouped, and go on hearing each other's alerts with both servers cut off.
systems: [fire, police]
groups:
  - {name: ops, system: fire, sealed: true}
  - {name: patrol, system: police, sealed: true}
  - {name: mutual-aid, system: fire, sealed: true, preconfigured: true}
devices:
  - {name: command, system: fire, lans: none, rights: [regroup]}
  - {name: engine, count: 2, system: fire}
  - {name: dispatch, system: police, lans: none}
  - {name: car, count: 2, system: police}
steps:
  - {expect: everyone is affiliated at their own server, on: all, server: affiliated, within: 30s}
  - {regroup: [ops, patrol], by: command}
  - {expect: both agencies are regrouped, on: all, regrouped: true}
  - {alert: engine1, heard_by: all}
  - {expect: "an alert on ops reaches both agencies and both dispatchers, once each", on: all, alert_of: engine1}
  - {expect: all of them confirm it, on: engine1, confirmed_by: all}
  - cancel: engine1
  - {expect: and its cancel, on: engine1, confirmed_by: all, server: accepted}
  - cut: all
  - {alert: car1, heard_by: [engine, car]}
  - {expect: "with no server, an alert on patrol still reaches the engines", on: [engine, car], alert_of: car1}
  - {expect: they confirm it, on: car1, confirmed_by: [engine, car]}
  - {expect: the car knows that it has no server, on: car1, server: away}
  - cancel: car1
  - {expect: and its cancel, on: car1, confirmed_by: [engine, car]}
  - restore: all
  - {expect: the servers have caught up, on: car1, server: accepted, within: 40s}
  - {expect: everyone is back at their server, on: all, server: affiliated, within: 40s}
  - ungroup: command
  - {expect: the regroup is cancelled in both systems, on: all, regrouped: false, within: 20s}

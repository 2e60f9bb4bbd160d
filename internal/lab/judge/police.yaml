# The partner of the judge's first system. One of its users is in that system's group, and the other only by a regroup.
organization: Police
interfaces: [e0]
off_network: {TIMERS}
server:
  address: localhost
  service_uri: sip:mcptt@police
  partners:
    - {system: fire, address: localhost, ca_file: fire.pem, may_regroup_users: true, may_cancel_others: true}
users:
  - {id: "sip:car@police", groups: [ops, spare], emergency_group: ops, implicit_affiliations: [ops]}
  - {id: "sip:cop@police", groups: [patrol, spare], emergency_group: patrol, implicit_affiliations: [patrol]}
groups:
  - {id: "sip:patrol@police", name: patrol, l2_group_id: 00B001, sealed: SEALED, partners: [fire]}
  - {id: "sip:ops@fire", name: ops, l2_group_id: 00F001, sealed: SEALED}
  - {id: "sip:spare@fire", name: spare, l2_group_id: 00F003, sealed: SEALED, preconfigured: true}

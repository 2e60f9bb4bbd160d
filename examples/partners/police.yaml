# The partner of fire.yaml.

organization: City Police
interfaces: [lo]

server:
  address: localhost:5071
  service_uri: sip:mcptt@police.example
  partner_listen: localhost:5072
  partners:
    - {system: fire.example, address: "localhost:5062", ca_file: bundles/fire/ca.pem, may_regroup_users: true}

defaults: {emergency_group: patrol, implicit_affiliations: [patrol]}

users:
  - id: sip:car7@police.example

groups:
  - {id: "sip:patrol@police.example", name: patrol, l2_group_id: 00C1B1, members: all, sealed: true, partners: [fire.example]}
  - {id: "sip:mutual-aid@fire.example", name: mutual-aid, preconfigured: true, members: all, l2_group_id: 00C1A1, key_file: mutual-aid.key}

# One of two partner systems, all on loopback. docs/dispatcher.md runs them.

organization: County Fire
interfaces: [lo]

server:
  address: localhost:5061
  service_uri: sip:mcptt@fire.example # its domain names the system
  partner_listen: localhost:5062
  partners:
    - system: police.example
      address: localhost:5072
      ca_file: bundles/police/ca.pem # written by that fleet's "mcue provision"
      may_regroup_users: true

defaults: {emergency_group: ops, implicit_affiliations: [ops]}

users:
  - id: sip:engine1@fire.example
  - {id: "sip:command@fire.example", rights: [regroup]}

groups:
  - {id: "sip:ops@fire.example", name: ops, l2_group_id: 00C1F1, members: all, sealed: true, partners: [police.example]}

  # Both fleets list this group, with the same address and key.
  - id: sip:mutual-aid@fire.example
    name: mutual-aid
    preconfigured: true
    members: all
    l2_group_id: 00C1A1
    key_file: mutual-aid.key
    partners: [police.example]

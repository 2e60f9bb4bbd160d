# The judge's first system. The words in capitals are filled in for each variant.
organization: Fire
interfaces: [e0]
off_network: {TIMERS, both_ip_versions: false}
server:
  address: localhost
  service_uri: sip:mcptt@fire
  partners:
    - {system: police, address: localhost, ca_file: police.pem, may_regroup_users: true}
users:
  - {id: "sip:ana@fire", groups: [OPS, spare], emergency_group: OPS, implicit_affiliations: [OPS]}
  - {id: "sip:ben@fire", groups: [OPS, spare], emergency_group: OPS, implicit_affiliations: [OPS]}
  - {id: "sip:bob@fire", groups: [OPS, spare], emergency_group: OPS, implicit_affiliations: [OPS]}
  - {id: "sip:wear@fire", groups: [OPS, spare], emergency_group: OPS, implicit_affiliations: [OPS]}
  - {id: "sip:wear2@fire", groups: [OPS, spare], emergency_group: OPS, implicit_affiliations: [OPS]}
  - {id: "sip:cal@fire", groups: [rescue, spare], emergency_group: rescue, implicit_affiliations: [rescue]}
  - id: "sip:dispatch@fire"
    groups: [OPS, rescue, spare]
    emergency_group: OPS
    implicit_affiliations: [OPS, rescue]
    rights: [cancel-others, regroup]
  - {id: "sip:gw1@fire", groups: [OPS, rescue, spare], emergency_group: OPS, gateway: {relay: true, users: ["sip:wear@fire", "sip:wear2@fire"]}}
  - {id: "sip:gw2@fire", groups: [OPS, rescue, spare], emergency_group: OPS, gateway: {relay: true}}
groups:
  - {id: "sip:OPS@fire", name: OPS, l2_group_id: ADDRESS, sealed: SEALED, partners: [{system: police, all_users: true}]}
  - {id: "sip:rescue@fire", name: rescue, l2_group_id: 00F002, sealed: SEALED, partners: [police]}
  - {id: "sip:spare@fire", name: spare, l2_group_id: 00F003, sealed: SEALED, preconfigured: true, partners: [police]}

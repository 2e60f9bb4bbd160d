# A fleet with its own server, all on loopback. docs/dispatcher.md runs it.

organization: County Fire
interfaces: [lo]

server:
  address: tls://localhost:5061 # as devices reach it; the certificate is made for this name
  service_uri: sip:mcptt@fire.example
  xcap_root: https://localhost:8443/xcap
  metrics_listen: localhost:9464
  # listen: ["tls://0.0.0.0:5061"] # loopback, unless these two say otherwise
  # xcap_listen: 0.0.0.0:8443

defaults:
  emergency_group: ops
  implicit_affiliations: [ops]

users:
  - id: sip:engine1@fire.example
    functional_aliases: ["sip:incident-commander@fire.example"]
  - id: sip:dispatch@fire.example
    rights: [cancel-others, end-emergency, affiliate-others, recommend-affiliation]

groups:
  - {id: "sip:ops@fire.example", name: ops, l2_group_id: 00B1C1, members: all, sealed: true}
  - {id: "sip:rescue@fire.example", name: rescue, l2_group_id: 00B1C2, members: all, sealed: true}

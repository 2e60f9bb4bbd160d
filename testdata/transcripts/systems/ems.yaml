# A partner of police, and a stranger to fire.
organization: Ambulance
interfaces: [e0]
server:
  address: localhost
  service_uri: sip:mcptt@ems
  partners: [{system: police, address: localhost, ca_file: police.pem}]
users:
  - {id: "sip:medic@ems", selected_group: patrol, implicit_affiliations: [patrol]}
  - {id: "sip:nurse@ems", selected_group: joint}
groups:
  - {id: "sip:patrol@police", name: patrol, l2_group_id: 00B001, members: all, sealed: true}
  - {id: "sip:joint@police", name: joint, l2_group_id: 00B002, members: all}

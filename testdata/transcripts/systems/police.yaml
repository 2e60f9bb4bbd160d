organization: Police
interfaces: [e0]
server:
  address: localhost
  service_uri: sip:mcptt@police
  partners:
    - {system: fire, address: localhost, ca_file: fire.pem, may_regroup_users: true}
    - {system: ems, address: localhost, ca_file: ems.pem}
users:
  - {id: "sip:sergeant@police", groups: [patrol, joint], selected_group: patrol, rights: [regroup, cancel-others, no-off-network]}
  - {id: "sip:car@police", groups: [patrol, joint], selected_group: patrol, implicit_affiliations: [patrol]}
groups:
  - {id: "sip:patrol@police", name: patrol, l2_group_id: 00B001, sealed: true, partners: [fire, {system: ems, all_users: true}]}
  - {id: "sip:joint@police", name: joint, l2_group_id: 00B002, members: ["sip:engine@fire"], partners: [fire, {system: ems, all_users: true}]}
  - {id: "sip:site@police", name: site, l2_group_id: 00B003, partners: [{system: fire, all_users: true}]}
  - {id: "sip:vice@police", name: vice, l2_group_id: 00B004, members: all}
  - {id: "sip:aid@fire", name: aid, l2_group_id: 00A1D0, sealed: true, preconfigured: true, members: all}

# The fleet of the transcripts' first system. The group aid is the preconfigured group that all three share.
organization: Fire
interfaces: [e0]
server:
  address: localhost
  service_uri: sip:mcptt@fire
  partners:
    - {system: police, address: localhost, ca_file: police.pem, may_regroup_users: true, may_cancel_others: true}
users:
  - {id: "sip:chief@fire", groups: [ops], selected_group: ops, rights: [regroup, cancel-others, affiliate-others, recommend-affiliation, no-off-network]}
  - {id: "sip:engine@fire", groups: [ops, rescue, joint, site], selected_group: ops, implicit_affiliations: [ops]}
  - {id: "sip:ladder@fire", groups: [ops, rescue, joint], selected_group: rescue, implicit_affiliations: [rescue], n2: 2}
groups:
  - {id: "sip:ops@fire", name: ops, l2_group_id: 00F001, sealed: true, services: [mcptt, mcdata], partners: [police]}
  - {id: "sip:rescue@fire", name: rescue, l2_group_id: 00F002, sealed: true, services: [mcptt, mcvideo, mcdata]}
  - {id: "sip:aid@fire", name: aid, l2_group_id: 00A1D0, sealed: true, services: [mcptt, mcvideo, mcdata], preconfigured: true, members: all, partners: [police]}
  - {id: "sip:joint@police", name: joint, l2_group_id: 00B002}
  - {id: "sip:site@police", name: site, l2_group_id: 00B003, mandatory_area: {type: Polygon, coordinates: [[[10,10],[12,10],[12,12],[10,12]]]}}

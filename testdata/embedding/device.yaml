# The device of the Go examples. No machine has its interface, so nothing is sent. The hosted user hears all the same.
user: {id: "sip:engine1@fire.example"}
interfaces: [mcue-example]
groups:
  - {id: "sip:ops@fire.example", name: ops, l2_group_id: 00A1B2}
gateway:
  users:
    - id: sip:medic1@fire.example

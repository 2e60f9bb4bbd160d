# A vehicle gateway. docs/reference/gateway.md describes it.

user: {id: "sip:engine1@fire.example", organization: County Fire}
interfaces: [wlan0, mesh0]
groups:
  - {id: "sip:ops@fire.example", name: ops, l2_group_id: 00A1B2}

gateway:
  relay: true # between the interfaces, and to the server if there is one
  tak: {interface: mesh0}
  listen: 0.0.0.0:8443 # HTTPS, for the hosted users
  names: [engine1.fire.example, 192.168.4.1]
  users:
    - id: sip:wearable1@fire.example
      # api_token_file: wearable1.token # "mcue keygen" makes one; without it only "--as" acts for them

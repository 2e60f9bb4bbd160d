# A device file with the usual settings. Only user.id, interfaces and one group with
# id and l2_group_id are needed. Paths are relative to this file.

user:
  id: sip:engine1@fire.example
  name: Engine 1
  organization: County Fire
  emergency_group: ops # an ID or a name; without it, the selected group, else the only one
  selected_group: ops # until "mcue select" chooses another
  rights: [emergency-call] # beside alert, cancel and off-network; "no-cancel" withdraws one
  call_follows_alert: true # published in the status, for the voice application
  # profile: engine1.xml # a TS 24.484 user profile; the keys above override it

interfaces: [wlan0, eth0] # never guessed; they need not exist yet

groups:
  - id: sip:ops@fire.example
    name: ops
    l2_group_id: 00A1B2 # always hexadecimal; maps to 239.0.161.178
    pppp: 1 # 1, the most urgent, to 8; sets DSCP and socket priority
    priority: 10 # alerts of higher groups are shown first
    members: # lets the status show who has not confirmed
      - sip:engine1@fire.example
      - {id: "sip:medic1@fire.example", name: Medic 1, priority: 5}
    # key_file: ops.key # seals the group; "mcue keygen" makes one
    # alternate_key_file: ops-old.key # also opens messages, for rotation
    # send_plain: true # also send plain MONP, for members without the key
  - id: sip:video@fire.example
    name: video
    services: [mcvideo] # alerts travel in the MCVideo carrier
    l2_group_id: 00A1B3
    ip_version: 6 # maps to ff12::8000:a1b3
  - id: sip:mutual-aid@fire.example
    name: mutual aid
    l2_group_id: 00A1B4
    multicast: 239.255.0.1 # a provisioned address wins
  # - file: command.xml # a TS 24.481 group document

off_network:
  timing: resilient # or standard
  tfe1: 30s # a listener's wait for a repeat; at most 60s
  tfe2: 5s # between repeats; at most 10s
  link_local: false # claim a 169.254 address on an interface that has no other
  # rejoin: 60s # for switches that snoop without a querier

location:
  gpsd: localhost:2947
  fixed: {lat: 48.1173, lon: 11.5167} # serves until there is a fix

alert_areas: # entering raises an alert; leaving only tells the user
  - name: gas holder
    enter:
      type: Feature
      properties: {radius: 150} # metres
      geometry: {type: Point, coordinates: [11.5301, 48.1204]} # longitude first
    # leave: wider.geojson # without it, 50 m beyond the enter area
    # group: ops # without it, the emergency group

# server: # docs/reference/server.md has the other keys
#   address: tls://mc.fire.example:5061
#   service_uri: sip:mcptt@fire.example
#   token_file: engine1.token
#   ca_file: ca.pem

# docs/reference/configuration.md describes these.
# button: {device: /dev/input/by-path/platform-gpio-keys-event, key: 148, hold: 1s}
lone_worker: {interval: 30m, warning: 30s} # the timer starts at the first "mcue check-in"
silent: false # true makes every alert that is raised by hand a silent one
# hooks: [{on: [heard, lost], run: [/usr/local/bin/siren, loud], timeout: 10s}]
# metrics_listen: 127.0.0.1:9809
# console_listen: 127.0.0.1:8080

# gateway: {relay: true} # examples/gateway.yaml has the rest

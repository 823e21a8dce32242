# A carrier's border: its own switches on one side, over UDP, and two peers on
# the other, one over mutual TLS and one over UDP with a digest password.
#
# Put in your own addresses, place the certificates in tls/ beside this file,
# set the two passwords in the environment, and then:
#
#   xrsbc check --config configs/peering.yaml

node: sbc-1
data_dir: /var/lib/xrsbc
retention: {max_age: 90d, max_size: 50GiB}

sip:
  listen:
    - udp://198.51.100.10:5060        # inside
    - udp://203.0.113.10:5060         # outside
    - tls://203.0.113.10:5061
  tls:
    certificate: tls/sbc.crt
    key: tls/sbc.key
    client_ca: tls/peers.crt          # a TLS caller must show a certificate signed by one of these

media:
  address: 203.0.113.10
  ports: 10000-29999

trunks:
  core:
    sources: [198.51.100.16/28]
    targets:                          # three calls in four go to the first
      - {address: udp://198.51.100.20:5060, weight: 3}
      - {address: udp://198.51.100.21:5060, weight: 1}
    probe: 10s
    media: {address: 198.51.100.10}

  north:
    sources: [203.0.113.64/28]
    targets:                          # the second is used only when the first fails
      - {address: tls://203.0.113.65:5061, priority: 0}
      - {address: tls://203.0.113.66:5061, priority: 1}
    probe: 30s
    tls:
      ca: tls/peers.crt
      server_name: sbc.north.example
      certificate: tls/sbc.crt
      key: tls/sbc.key
    media: {srtp: require}
    limits: {calls: 2000, calls_per_second: 50}
    policy: contract

  south:
    sources: [203.0.113.129]
    targets: [udp://203.0.113.129:5060]
    auth:
      username: sbc-1
      password: ${SOUTH_PASSWORD}
    limits: {calls: 300}
    policy: summaries

routes:
  - {from: north, to: core}
  - {from: south, to: core}
  - {from: core, to: north}
  - {from: core, to: south, prefix: "+44", strip: 3, prepend: "0"}   # the longest prefix wins

policies:
  contract:                           # this peer has agreed to report on every call
    require: [voip-metrics]
    deny: [pkt-rcpt-times]
  summaries:                          # nothing about single packets crosses this trunk
    allow: [voip-metrics, stat-summary, rcvr-rtt]
    unsolicited: [voip-metrics]       # its equipment reads XR but never asks for it

redis:
  url: redis://198.51.100.30:6379/0
  password: ${REDIS_PASSWORD}

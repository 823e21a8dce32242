# The smallest useful SBC: calls from this host go to one next hop.
#
#   xrsbc serve --config configs/minimal.yaml
#
# docs/configuration.md lists every key and its default.

sip:
  listen: [udp://127.0.0.1:5060]

trunks:
  access:
    sources: [127.0.0.0/8]            # anyone else is refused
  core:
    targets: [udp://127.0.0.1:5080]

routes:
  - {from: access, to: core}

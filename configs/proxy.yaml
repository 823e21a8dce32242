# A record-routing proxy between phones and their registrar. Call-ID and tags
# pass unchanged, and so do other methods such as REGISTER. Media is relayed,
# measured and given XR just as it is in a B2BUA.
#
#   xrsbc serve --config configs/proxy.yaml

sip:
  mode: proxy
  listen:
    - udp://127.0.0.1:5060
    - tcp://127.0.0.1:5060

trunks:
  phones:
    sources: [127.0.0.0/8]
    force_rport: true                 # answer to where a request came from, for NAT
    media: {nat: true}                # and send media there, whatever the SDP says
    policy: phones
  registrar:
    sources: [127.0.0.1:5080]         # the most specific source wins
    targets: [udp://127.0.0.1:5080]
    probe: 30s

routes:
  - {from: phones, to: registrar}

policies:
  phones:
    request: [voip-metrics, rcvr-rtt=all, "stat-summary=loss,jitt"]
    deny: [pkt-rcpt-times]
    monitor: true                     # record what deny would do, without doing it

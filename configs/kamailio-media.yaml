# xrsbc in place of rtpengine, behind the proxy in kamailio.cfg.

sip:
  listen: [] # the proxy does the signalling

ng:
  listen: 127.0.0.1:2223
  # For a proxy on another host, listen on this host's own address and add:
  # sources: [198.51.100.10]

media:
  address: 127.0.0.1 # an address that both ends of a call can reach

# The flags "direction=access direction=core" pick these two trunks. A call
# without them has the default policy on both legs.
trunks:
  access:
    policy: default
  core:
    policy: carrier

policies:
  carrier:
    request: [voip-metrics, stat-summary, rcvr-rtt=all]

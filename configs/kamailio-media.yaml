# xrsbc in place of rtpengine, behind the proxy in kamailio.cfg.

sip:
  listen: [] # the proxy does the signalling

ng:
  listen: 127.0.0.1:2223
  # For a proxy on another host, listen on this host's own address and add:
  # sources: [198.51.100.10]

media:
  address: 127.0.0.1 # an address that both ends of a call can reach

# The flags "direction=access direction=core" name the trunks of a call's legs.
# Without them, a leg is in the trunk whose sources have its peer, or else in default.
trunks:
  default:
    media: {latch: nat} # a phone behind NAT may send from an address that the proxy never gave
  access:
    policy: default
    media: {latch: nat}
  core:
    policy: carrier
    # sources: [203.0.113.0/24]

policies:
  carrier:
    request: [voip-metrics, stat-summary, rcvr-rtt=all]

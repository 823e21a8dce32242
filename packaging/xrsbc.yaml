# As installed, xrsbc takes calls from this host only. Put in your own addresses, then:
#
#   xrsbc check --config /etc/xrsbc/xrsbc.yaml
#   systemctl enable --now xrsbc
#
# In /usr/share/doc/xrsbc, docs/README.md is the index of the manual, docs/configuration.md
# has every key, and configs/ has examples.
# Write a password as ${NAME}, and NAME=value in /etc/xrsbc/environment, with mode 0600.

data_dir: /var/lib/xrsbc              # the only folder that the service may write in

sip:
  mode: b2bua                         # or proxy
  listen: [udp://127.0.0.1:5060]      # also tcp:// and tls://

media:
  # address: 198.51.100.10            # the SIP listener's, if left out
  # advertise: 203.0.113.10           # behind 1:1 NAT
  ports: 10000-29999                  # four for each call; open them for UDP
  forwarder: auto                     # the kernel where it can be used, else userspace
  bpffs: /run/xrsbc/bpf               # mounted for the service, so that RTP outlives a restart

trunks:
  access:
    sources: [127.0.0.0/8]            # who may call; anyone else is refused
  core:
    targets: [udp://127.0.0.1:5080]   # where calls go

routes:
  - {from: access, to: core}

# In place of rtpengine behind Kamailio: set sip.listen to [] and media.address,
# remove the trunks and routes, and add this.
# ng:
#   listen: 127.0.0.1:2223

http:
  listen: 127.0.0.1:8080              # the web page, the API and /metrics

# Records are kept in data_dir, and with this they are published too.
# redis:
#   url: redis://127.0.0.1:6379/0
#   password: ${REDIS_PASSWORD}

shutdown:
  drain: 30s                          # how long "systemctl stop" lets calls run on

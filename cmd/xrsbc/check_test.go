package main

import (
	"strings"
	"testing"
)

const twoCarriers = `
data_dir: /var/lib/xrsbc
retention: {max_age: 90d, max_size: 500MB}
http: {listen: 127.0.0.1:9090, token: 0123456789abcdef0123456789abcdef}
trunks:
  pbx:
    sources: 127.0.0.2
    rewrite:
      in: [{number: called, match: '^0(\d+)$', replace: '+44$1'}, {number: calling, match: '^2(\d\d)$', replace: '+441632960$1'}]
  cheap:
    targets: [{address: "127.0.0.4:5080", priority: 1}, {address: "127.0.0.3:5080", weight: 3}]
    rewrite:
      out: [{number: called, match: '^\+', replace: '00'}, {number: calling, match: '^\+44', replace: '0'}]
    demote: {mos: 3.6}
  dear: {targets: sip.carrier.invalid, domain: carrier.invalid, policy: strict}
routes: [{from: pbx, to: [cheap, dear], prefix: "+44"}]
policies:
  strict: {require: voip-metrics, monitor: true}
`

func TestCheckShowsWhatTheFileComesTo(t *testing.T) {
	result := invoke(t.Context(), "check", "-c", configFile(t, twoCarriers))
	result.expect(t, exitDone, "demoted under a MOS of 3.6, over 20 calls", "")
	result.expect(t, exitDone, `
  route    pbx to cheap, then dear, for numbers that start +44
  policy   for pbx, cheap: request voip-metrics, rcvr-rtt=all; inject missing; identity peer; reports missing
  policy   for dear: request voip-metrics, rcvr-rtt=all; require voip-metrics; inject missing; identity peer; reports missing; monitor only
  records  in /var/lib/xrsbc, kept for 90d and up to 500 MB
  http     http://127.0.0.1:9090, with a token
`, "")
}

func TestCheckRoutesACall(t *testing.T) {
	path := configFile(t, twoCarriers)
	check := func(flags string) result {
		return invoke(t.Context(), append([]string{"check", "-c", path}, strings.Fields(flags)...)...)
	}
	check("--call 020-7946-0018 --from PBX --calling 201").expect(t, exitDone, `
  call    to 020-7946-0018, from trunk pbx
  number  +442079460018 is what the routes are matched with
  route   pbx to cheap, then dear, for numbers that start +44
  try 1   trunk cheap: called 00442079460018, calling 0163296001
            target udp://127.0.0.3:5080, priority 0, weight 3
            target udp://127.0.0.4:5080, priority 1, weight 1
  try 2   trunk dear: called sip:+442079460018@carrier.invalid, calling +44163296001
            target udp://sip.carrier.invalid, priority 0, weight 1
`, "")
	check("--call +331 --from pbx").expect(t, exitFailed, "to +331, from trunk pbx", `no route from trunk pbx matches the number "+331"`)
	check("--call 1 --from pbz").expect(t, exitUsage, "", "use one of pbx, cheap, dear")
	check("--call 1").expect(t, exitUsage, "", "both --call NUMBER and --from TRUNK")
}

func TestCheckRefusesBadRouting(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"[cheap, dear]", "[cheap, deer]", `routes[0].to[1]: there is no trunk named "deer"; did you mean "dear"?`},
		{"[cheap, dear]", "[cheap, Cheap]", "routes[0].to[1]: trunk cheap is in the list twice"},
		{"[cheap, dear]", "[]", "routes[0].to: "},
		{"demote: {mos: 3.6}", "demote: {calls: 5}", "trunks.cheap.demote: sets no limit"},
		{"demote: {mos: 3.6}", "failover: [503, 200]", "trunks.cheap.failover[1]: write a SIP status from 300 to 699"},
	} {
		invoke(t.Context(), "check", "-c", configFile(t, strings.Replace(twoCarriers, c.old, c.new, 1))).expect(t, exitUsage, "", c.want)
	}
	alone := strings.Replace(twoCarriers, "[cheap, dear]", "cheap", 1)
	invoke(t.Context(), "check", "-c", configFile(t, alone)).expect(t, exitDone, "is valid", "trunks.cheap.demote: moves no calls")
}

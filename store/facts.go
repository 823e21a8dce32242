package store

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
)

// facts are the parts of a record that are searched: a row of the calls table.
type facts struct {
	call *record.Call

	endedMS        int64
	durationMS     *int64 // nil if not answered
	mos            *float64
	cause          record.Cause // empty with no verdict
	blamed         record.Role  // the leg that the verdict names
	caller, callee legFacts
	otherNumbers   []string // those that are not the number of a leg
}

type legFacts struct {
	number, callID, trunk string
	violations            int64
}

func factsOf(c *record.Call) *facts {
	f := &facts{call: c, endedMS: c.EndedAt.UnixMilli(), durationMS: c.DurationMS, mos: c.MOSLQ}
	f.noteLegs(c)
	f.caller.callID = c.CallID
	f.caller.number, f.callee.number = bareNumber(sipmsg.User(c.From)), bareNumber(sipmsg.User(c.To))
	for _, number := range [...]*string{c.Dialled, c.Routed, c.Asserted} {
		if number != nil && !slices.Contains(f.numbers(), bareNumber(*number)) {
			f.otherNumbers = append(f.otherNumbers, bareNumber(*number))
		}
	}
	return f
}

func (f *facts) noteLegs(c *record.Call) {
	if c.Verdict != nil {
		f.cause, f.blamed = c.Verdict.Cause, c.Verdict.Leg
	}
	for _, leg := range c.Legs {
		l := &f.callee
		if leg.Role == record.Caller {
			l = &f.caller
		}
		l.callID, l.trunk = leg.CallID, leg.Trunk
		for _, v := range leg.XR.Violations {
			l.violations += int64(v.Count)
		}
	}
}

// blamedTrunk is empty unless the verdict counts against a trunk.
func (f *facts) blamedTrunk() string {
	switch {
	case f.cause == "" || !f.cause.BlamesNetwork():
		return ""
	case f.blamed == record.Caller:
		return f.caller.trunk
	}
	return f.callee.trunk
}

// addressesOf returns each host that a peer's media came from, or that its SDP gave.
func addressesOf(c *record.Call) (hosts []string) {
	for _, leg := range c.Legs {
		for _, m := range leg.Media {
			for _, host := range [...]string{hostOf(m.Remote), hostOf(m.Signalled)} {
				if host != "" && !slices.Contains(hosts, host) {
					hosts = append(hosts, host)
				}
			}
		}
	}
	return hosts
}

// hostOf returns the IP address of a host:port, as normalHost does.
func hostOf(hostPort *string) string {
	if hostPort == nil {
		return ""
	}
	return normalHost(*hostPort)
}

// normalHost gives one form to an IP address, which may have a port. It is empty for anything else, and for 0.0.0.0.
func normalHost(text string) string {
	withPort, err := netip.ParseAddrPort(text)
	host := withPort.Addr()
	if err != nil {
		host, err = netip.ParseAddr(strings.Trim(text, "[]"))
	}
	if host = host.Unmap().WithZone(""); err != nil || host.IsUnspecified() {
		return ""
	}
	return host.String()
}

// numbers returns all that a call is found by.
func (f *facts) numbers() []string {
	return append([]string{f.caller.number, f.callee.number}, f.otherNumbers...)
}

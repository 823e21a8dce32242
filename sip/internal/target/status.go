package target

import (
	"cmp"
	"errors"
	"net"
	"slices"
	"time"
)

// Status is the health of one address, or of a host name that has none.
type Status struct {
	Address string
	Up      bool
	Fault   string // why it is down
}

// Statuses returns the health of every target, by name.
func (g *Group) Statuses() []Status {
	g.mu.Lock()
	defer g.mu.Unlock()
	var all []Status
	now := time.Now()
	for addr, h := range g.health {
		if h.up(now) {
			all = append(all, Status{Address: addr.String(), Up: true})
		} else {
			all = append(all, Status{Address: addr.String(), Fault: h.fault})
		}
	}
	for i, c := range g.targets {
		if t := g.config.Targets[i]; !c.addr.AddrPort.IsValid() && len(c.choices) == 0 {
			all = append(all, Status{Address: t.Protocol.String() + "://" + t.Host, Fault: cmp.Or(g.lookupFaults[i], "DNS has not answered yet")})
		}
	}
	slices.SortFunc(all, func(a, b Status) int { return cmp.Compare(a.Address, b.Address) })
	return all
}

// Fault names the first target that is down and says why, or returns "".
func (g *Group) Fault() string {
	for _, s := range g.Statuses() {
		if !s.Up {
			return s.Address + ": " + s.Fault
		}
	}
	return ""
}

// Up reports whether any address is up.
func (g *Group) Up() bool {
	up, _ := g.Count()
	return up > 0
}

// lookupFault words an error of DNS. It leaves out the server, which Go names wrongly if we chose it.
func lookupFault(err error) string {
	if err == nil {
		return ""
	}
	if dnsErr, ok := errors.AsType[*net.DNSError](err); ok {
		return "the DNS look-up failed: " + dnsErr.Err
	}
	return "the DNS look-up failed: " + err.Error()
}

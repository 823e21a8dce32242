package target

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

const (
	// maxRecords bounds the SRV records of a name, and the addresses of a host.
	maxRecords = 32
	// lookupTimeout covers all the queries for a target, with a retry of each.
	lookupTimeout = 15 * time.Second
)

var services = map[transport.Protocol]string{
	transport.UDP: "_sip._udp.",
	transport.TCP: "_sip._tcp.",
	transport.TLS: "_sips._tcp.",
}

// answer is what DNS said about a target.
type answer struct {
	choices []choice
	err     error // why choices is empty or may be incomplete
}

// after returns the answer to use, given the one before: while DNS itself is
// failing, calls go where they went.
func (a answer) after(earlier answer) answer {
	if a.err != nil && !isNotFound(a.err) && len(earlier.choices) > 0 {
		a.choices = earlier.choices
	}
	return a
}

func isNotFound(err error) bool {
	dnsErr, ok := errors.AsType[*net.DNSError](err)
	return ok && dnsErr.IsNotFound
}

// lookup follows RFC 3263 §4.2. A target names its transport, so NAPTR has no part.
func (r *Resolver) lookup(ctx context.Context, t Target) answer {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	if t.Port != 0 {
		return r.lookupHost(ctx, t, t.Host, t.Port)
	}
	_, records, err := r.dns.LookupSRV(ctx, "", "", services[t.Protocol]+t.Host)
	if len(records) == 0 {
		a := r.lookupHost(ctx, t, t.Host, t.port())
		if !isNotFound(err) {
			a.err = cmp.Or(err, a.err)
		}
		return a
	}
	var a answer
	for _, record := range records[:min(len(records), maxRecords)] {
		if record.Target == "." { // the service is decidedly not offered
			continue
		}
		host := r.lookupHost(ctx, t, record.Target, record.Port)
		if len(host.choices) > 0 {
			a.choices = append(a.choices, choice{priority: record.Priority, weight: record.Weight, choices: host.choices})
		} else if !isNotFound(host.err) {
			a.err = host.err
		}
	}
	if len(a.choices) == 0 && a.err == nil {
		a.err = &net.DNSError{Err: "no SRV record leads to an address", Name: t.Host, IsNotFound: true}
	}
	return a
}

func (r *Resolver) lookupHost(ctx context.Context, t Target, host string, port uint16) answer {
	// LookupNetIP shares a query among those who ask at once, and then none can cancel it.
	found, err := r.dns.LookupHost(ctx, host)
	if isNotFound(err) {
		// That is the reply to only one of A and AAAA, and may hide a fault in the other.
		// Even a strict resolver hides it, unless the name ends in a dot.
		found, err = r.strict.LookupHost(ctx, strings.TrimSuffix(host, ".")+".")
	}
	a := answer{err: err}
	for _, text := range found[:min(len(found), maxRecords)] {
		ip, err := netip.ParseAddr(text)
		if err != nil {
			return answer{err: err}
		}
		// The name that was asked for, not one that DNS gave (RFC 3263 §4, RFC 5922 §7.3).
		addr := transport.Addr{Protocol: t.Protocol, AddrPort: netip.AddrPortFrom(ip.Unmap(), port), Name: strings.TrimSuffix(t.Host, ".")}
		a.choices = append(a.choices, choice{addr: addr})
	}
	return a
}

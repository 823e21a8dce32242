package config

import (
	"errors"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/sip"
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// parseAddr reads an IP address, bracketed or not, or "localhost".
func parseAddr(text string) (netip.Addr, bool) {
	if strings.EqualFold(text, "localhost") {
		return loopback, true
	}
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		text = text[1 : len(text)-1]
	}
	addr, err := netip.ParseAddr(text)
	return addr.Unmap(), err == nil && addr.Zone() == "" && !addr.IsMulticast()
}

// splitPort takes the port off HOST:PORT. With no port it returns usual.
func splitPort(text string, usual uint16) (host string, port uint16, ok bool) {
	host, number, err := net.SplitHostPort(text)
	if err != nil {
		return text, usual, true // The caller finds out whether it is a host.
	}
	n, err := strconv.ParseUint(number, 10, 16)
	return host, uint16(n), err == nil
}

func parseAddrPort(text string, usual uint16) (netip.AddrPort, bool) {
	host, port, portOK := splitPort(text, usual)
	addr, ok := parseAddr(host)
	return netip.AddrPortFrom(addr, port), ok && portOK
}

// cutTransport takes the scheme off TRANSPORT://REST. With none it means UDP.
func cutTransport(text string) (transport sip.Transport, rest string, ok bool) {
	scheme, rest, found := strings.Cut(text, "://")
	if !found {
		return sip.UDP, text, true
	}
	err := transport.UnmarshalText([]byte(scheme))
	return transport, rest, err == nil
}

func usualPort(t sip.Transport) uint16 {
	if t == sip.TLS {
		return 5061
	}
	return 5060
}

// serviceAddress is where a service listens. The zero value, written "", turns it off.
type serviceAddress netip.AddrPort

func (a *serviceAddress) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*a = serviceAddress{}
		return nil
	}
	addr, ok := parseAddrPort(string(text), 0)
	if _, _, err := net.SplitHostPort(string(text)); !ok || err != nil {
		return errors.New(`not an IP address and port; write them as in 127.0.0.1:8080, or "" for none`)
	}
	*a = serviceAddress(addr)
	return nil
}

// resolverAddress is a DNS server.
type resolverAddress netip.AddrPort

func (a *resolverAddress) UnmarshalText(text []byte) error {
	addr, ok := parseAddrPort(string(text), 53)
	if !ok || addr.Port() == 0 {
		return errors.New("not a DNS server's address; write IP or IP:PORT, as in 127.0.0.53")
	}
	*a = resolverAddress(addr)
	return nil
}

// listenAddress is a SIP socket. Port 0 picks a free one.
type listenAddress struct {
	transport sip.Transport
	addr      netip.AddrPort
}

func (a *listenAddress) UnmarshalText(text []byte) error {
	transport, rest, transportOK := cutTransport(string(text))
	addr, ok := parseAddrPort(rest, usualPort(transport))
	if !ok || !transportOK {
		return errors.New("not an address to listen on; write udp://, tcp:// or tls:// and IP:PORT, as in udp://127.0.0.1:5060")
	}
	*a = listenAddress{transport, addr}
	return nil
}

// targetAddress is a next hop. Port 0 means that none was written.
type targetAddress struct {
	transport sip.Transport
	host      string
	port      uint16
}

// hostName ends in a label that starts with a letter, so a mistyped IP address is not one (RFC 3261 §25.1).
var hostName = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)*[a-z]([a-z0-9-]*[a-z0-9])?\.?$`)

func (a *targetAddress) UnmarshalText(text []byte) error {
	transport, rest, transportOK := cutTransport(strings.ToLower(string(text)))
	host, port, portOK := splitPort(rest, 0)
	hostOK := hostName.MatchString(host)
	if addr, ok := parseAddr(host); ok {
		hostOK = !addr.IsUnspecified()
		// A certificate is checked against the name, so TLS keeps it.
		if transport != sip.TLS || host != "localhost" {
			host = addr.String()
		}
	}
	if !transportOK || !hostOK || !portOK || strings.HasSuffix(rest, ":0") {
		return errors.New("not a next hop; write udp://, tcp:// or tls:// and HOST:PORT, as in udp://127.0.0.1:5080")
	}
	*a = targetAddress{transport, host, port}
	return nil
}

// source is the addresses from which a trunk may call.
type source sip.Source

func (s *source) UnmarshalText(text []byte) error {
	if prefix, err := netip.ParsePrefix(string(text)); err == nil && !prefix.Addr().Is4In6() {
		*s = source{Prefix: prefix.Masked()}
		return nil
	}
	addr, ok := parseAddrPort(string(text), 0)
	if !ok || addr.Addr().IsUnspecified() {
		return errors.New("not a source; write IP, IP:PORT or a CIDR range, as in 198.51.100.0/24")
	}
	*s = source{Prefix: netip.PrefixFrom(addr.Addr(), addr.Addr().BitLen()), Port: addr.Port()}
	return nil
}

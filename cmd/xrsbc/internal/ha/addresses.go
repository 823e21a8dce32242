package ha

import (
	"net"
	"net/netip"
	"slices"
)

// missingAddresses asks the interfaces, since ip_nonlocal_bind lets a socket
// be bound to an address that is elsewhere.
func missingAddresses(wanted []netip.Addr) ([]netip.Addr, error) {
	assigned, err := net.InterfaceAddrs()
	if err != nil {
		return nil, err
	}
	missing := slices.Clone(wanted)
	for _, a := range assigned {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			missing = slices.DeleteFunc(missing, func(addr netip.Addr) bool { return addr.WithZone("") == prefix.Addr() })
		}
	}
	return missing, nil
}

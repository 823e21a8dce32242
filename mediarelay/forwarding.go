package mediarelay

import (
	"cmp"
	"slices"
)

// Forwarding says which way a relay's RTP is going. A flow is one direction of
// a media line, and counts once its source and destination are known.
type Forwarding struct {
	// Forwarder is the one that runs, so never ForwarderAuto, and Reason is why.
	Forwarder Forwarder
	Reason    string
	// Interfaces names those on which the kernel forwarder takes packets.
	Interfaces                  []string
	KernelFlows, UserspaceFlows int
	// Detours is why the kernel forwarder leaves flows to the sockets, the commonest cause first.
	Detours []Detour
}

// A Detour is one cause for which flows go through the sockets.
type Detour struct {
	Cause string
	Flows int
	// ByDesign is true if the calls are the cause, as with SRTP, and false if the host's network is.
	ByDesign bool
}

// Forwarding returns which way RTP is going now, and why.
func (r *Relay) Forwarding() Forwarding {
	paths, f := r.forwarder.Paths(), r.chosen
	f.Interfaces, f.KernelFlows, f.UserspaceFlows = paths.Interfaces, paths.Kernel, paths.Userspace
	for d, flows := range paths.Detours {
		f.Detours = append(f.Detours, Detour{d.Cause, flows, d.ByDesign})
	}
	slices.SortFunc(f.Detours, func(a, b Detour) int { return cmp.Or(b.Flows-a.Flows, cmp.Compare(a.Cause, b.Cause)) })
	return f
}

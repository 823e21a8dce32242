package forward

// Paths says which way RTP is going now. A flow is one direction of a media
// line, and counts once its source and destination are known.
type Paths struct {
	// Interfaces names those that run the eBPF program.
	Interfaces []string
	// Kernel and Userspace count flows.
	Kernel, Userspace int
	// Detours says why the kernel forwarder leaves flows to the sockets, and how many.
	Detours map[Detour]int
}

// A Detour is why a flow goes through the sockets. The zero Detour means that it does not.
type Detour struct {
	Cause string
	// ByDesign is true if the call is the cause, and false if the host's network is.
	ByDesign bool
}

func (f *forwarder) Paths() Paths {
	p := Paths{Detours: map[Detour]int{}}
	for _, l := range f.openLinks() {
		l.mu.Lock()
		for side := range l.legs {
			if g := &l.legs[side]; !l.closed && g.flows() {
				p.count(g.shortcut)
			}
		}
		l.mu.Unlock()
	}
	return p
}

func (p *Paths) count(s shortcut) {
	if s == nil {
		p.Userspace++
	} else if d := s.detour(); d == (Detour{}) {
		p.Kernel++
	} else {
		p.Userspace++
		p.Detours[d]++
	}
}

// flows reports whether the leg's RTP has a source and somewhere to go. The caller holds link.mu.
func (g *leg) flows() bool {
	r := g.other().route(rtpChannel)
	return g.latches[rtpChannel].mediaSource().IsValid() && r.to.IsValid() && !r.forbidden
}

package trace

// Resume starts the tape of a call that began in another process, with what that left of it.
func (r *Recorder) Resume(id string, d Dialog) *Tape {
	if r == nil {
		return nil
	}
	r.mu.Lock()
	stored := r.suspended[id]
	delete(r.suspended, id)
	r.mu.Unlock()

	t := &Tape{recorder: r, dialog: d, resumed: true}
	if earlier, err := Decode(stored); err == nil {
		t.load(earlier)
	}
	r.list(t)
	t.Name(id)
	return t
}

func (t *Tape) load(earlier *Trace) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.resumed, t.skippedRTCP, t.dropped = earlier.Resumed, int32(earlier.OmittedRTCP), int32(earlier.Dropped)
	for i, p := range earlier.SIP {
		if i == earlier.CutAt {
			t.sip.head, t.sip.cut = t.sip.looseBytes, int32(earlier.Cut)
		}
		t.sip.add(p.encode(nil), maxSIP)
	}
	for _, p := range earlier.RTCP {
		t.addToRTCP(&p)
	}
	t.watch()
	t.settle()
}

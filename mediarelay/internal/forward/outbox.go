package forward

// An outbox holds what a loop is to forward until the end of its turn. Datagrams that are
// sent back to back share the work of rousing the device.
type outbox struct {
	queued []outgoing
	bytes  []byte
}

type outgoing struct {
	from     *leg
	route    route
	datagram []byte
	// measured is the datagram's arrival, if it is RTP that the Handler is told of; otherwise 0.
	measured instant
}

func newOutbox() outbox { return outbox{make([]outgoing, 0, maxTurn), make([]byte, 0, maxDatagram)} }

// add copies a datagram that is for the side opposite a leg.
func (o *outbox) add(from *leg, r route, datagram []byte, measured instant) {
	if len(o.queued) == cap(o.queued) || len(o.bytes)+len(datagram) > cap(o.bytes) {
		o.send()
	}
	start := len(o.bytes)
	o.bytes = append(o.bytes, datagram...)
	o.queued = append(o.queued, outgoing{from, r, o.bytes[start:], measured})
}

func (o *outbox) send() {
	for _, q := range o.queued {
		if q.from.other().send(q.route, q.datagram) {
			q.from.link.forwarder.metrics.userspace.Inc()
			if s := q.from.shortcut; s != nil && q.measured != 0 {
				s.sent(q.route.to)
			}
		} else if q.measured != 0 {
			q.from.reportUnsent(q.measured)
		}
	}
	clear(o.queued)
	o.queued, o.bytes = o.queued[:0], o.bytes[:0]
}

package fastpath

import (
	"os"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// RingBytes is the size of each ring: about 25,000 observations of G.711, or
// 125 ms of 2,000 calls.
const RingBytes = 2 << 20

// MaxDrained is the most observations that Drain passes on at a time.
const MaxDrained = 64

// A record in a ring has a header of this size, and is padded to a multiple of it.
const recordAlignment = unix.BPF_RINGBUF_HDR_SZ

// An Observation is what the program saw of one RTP packet.
type Observation struct {
	// Stamp is the time of arrival in nanoseconds of the wall clock; 0 if unknown.
	Stamp int64
	// Label is that of the Rule which the packet met.
	Label uint64
	// Counts is what the flow's Counts method would have returned at the time.
	Counts Counts
	// Size is the payload's length; Payload, its start.
	Size    uint16
	TTL     uint8
	Header  *[12]byte
	Payload []byte
	// Unsent is true if the packet could not be rewritten, as for want of memory.
	Unsent bool
}

// A Ring holds observations until they are drained. It has one reader, which reads the
// records in place: the library's takes a lock, a copy and a write to shared memory for each.
type Ring struct {
	index uint8
	// These count bytes since the start. The kernel advances produced.
	consumed, produced *atomic.Uintptr
	// records is the ring twice over, so that a record which wraps is in one piece.
	records      []byte
	observations [MaxDrained]Observation
}

// addRing makes a ring. Its layout is in the kernel's Documentation/bpf/ringbuf.rst.
func (p *Program) addRing(index uint8, spec *ebpf.MapSpec) error {
	buffer, err := ebpf.NewMap(spec)
	if err != nil {
		return err
	}
	p.owned = append(p.owned, buffer)
	page := os.Getpagesize()
	ours, err := p.share(buffer, 0, page, unix.PROT_READ|unix.PROT_WRITE)
	if err != nil {
		return err
	}
	theirs, err := p.share(buffer, page, page+2*RingBytes, unix.PROT_READ)
	if err != nil {
		return err
	}
	p.rings = append(p.rings, &Ring{
		index: index, records: theirs[page:],
		consumed: (*atomic.Uintptr)(unsafe.Pointer(&ours[0])), produced: (*atomic.Uintptr)(unsafe.Pointer(&theirs[0])),
	})
	return p.objects.Rings.Put(uint32(index), buffer)
}

// Drain passes on, oldest first, the observations that the ring held when it
// was called. They are valid only during their call. It makes no system call.
func (r *Ring) Drain(deliver func([]Observation)) {
	for next, end := r.consumed.Load(), r.produced.Load(); next != end; {
		n := 0
		for ; n < MaxDrained && next != end; n++ {
			next += r.observations[n].read(r.records[next%RingBytes:])
		}
		deliver(r.observations[:n])
		r.consumed.Store(next)
	}
}

// read fills o from the first of some records, and returns the room that it takes.
func (o *Observation) read(records []byte) uintptr {
	header := (*atomic.Uint32)(unsafe.Pointer(&records[0]))
	length := header.Load()
	for length&unix.BPF_RINGBUF_BUSY_BIT != 0 { // another processor is in the middle of that packet
		length = header.Load()
	}
	raw := (*relayObservation)(unsafe.Pointer(&records[recordAlignment]))
	room := uintptr(length) - unsafe.Offsetof(raw.Payload)
	o.Stamp, o.Label, o.Counts = int64(raw.Stamp), raw.Label, Counts{raw.Counts.Missed, raw.Counts.Limited}
	o.Size, o.TTL, o.Unsent = raw.Size, raw.Ttl, raw.Unsent
	o.Header, o.Payload = &raw.Header, raw.Payload[:min(room, uintptr(raw.Size))]
	return recordAlignment + (uintptr(length)+recordAlignment-1)&^(recordAlignment-1)
}

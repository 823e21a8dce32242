package fastpath

import (
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
)

// RingBytes is the size of each ring: about 25,000 observations of G.711, or
// 125 ms of 2,000 calls.
const RingBytes = 2 << 20

// MaxDrained is the most observations that Drain passes on at a time.
const MaxDrained = 64

// A record in a ring has a header of this size, and is padded to a multiple of it.
const recordAlignment = 8

// An Observation is what the program saw of one RTP packet.
type Observation struct {
	// Stamp is the time of arrival in nanoseconds of the wall clock; 0 if unknown.
	Stamp int64
	Flow  uint64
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

// A Ring holds observations until they are drained. It has one reader.
type Ring struct {
	index  uint32
	reader *ringbuf.Reader
	// The reader copies records here, so that they need no decoding.
	records      [MaxDrained]record
	observations [MaxDrained]Observation
}

type record struct {
	ringbuf.Record
	raw relayObservation
}

func newRing(index uint32, buffer *ebpf.Map) (*Ring, error) {
	reader, err := ringbuf.NewReader(buffer)
	if err != nil {
		return nil, err
	}
	reader.SetDeadline(time.Now()) // the program sends no wake-up to wait for
	r := &Ring{index: index, reader: reader}
	for i := range r.records {
		a := &r.records[i]
		a.RawSample = unsafe.Slice((*byte)(unsafe.Pointer(&a.raw)), unsafe.Sizeof(a.raw))
	}
	return r, nil
}

// Drain passes on, oldest first, the observations that the ring held when it
// was called. They are valid only during their call. An empty ring costs no system call.
func (r *Ring) Drain(deliver func([]Observation)) error {
	seen := r.observations[:0]
	for left := r.reader.AvailableBytes(); left > 0; {
		next := &r.records[len(seen)]
		if err := r.reader.ReadInto(&next.Record); err != nil {
			deliver(seen)
			return err
		}
		left -= recordAlignment + (len(next.RawSample)+recordAlignment-1)&^(recordAlignment-1)
		seen = append(seen, next.observation())
		if len(seen) == MaxDrained || left <= 0 {
			deliver(seen)
			seen = seen[:0]
		}
	}
	return nil
}

func (r *record) observation() Observation {
	return Observation{
		Stamp:   int64(r.raw.Stamp),
		Flow:    r.raw.Id,
		Counts:  Counts{r.raw.Counts.Missed, r.raw.Counts.Limited},
		Size:    r.raw.Size,
		TTL:     r.raw.Ttl,
		Header:  &r.raw.Header,
		Payload: r.RawSample[unsafe.Offsetof(r.raw.Payload):],
		Unsent:  r.raw.Unsent,
	}
}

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

// A record in a ring has a header of this size, and is padded to a multiple of it.
const recordAlignment = 8

// An Observation is what the program saw of one RTP packet.
type Observation struct {
	// Stamp is the time of arrival in nanoseconds of the wall clock; 0 if unknown.
	Stamp int64
	Flow  uint32
	// Counts is what the flow's Counts method would have returned at the time.
	Counts Counts
	// Size is the payload's length; Payload, its start.
	Size    uint16
	TTL     uint8
	Header  *[12]byte
	Payload []byte
}

// A Ring holds observations until they are drained. It has one reader.
type Ring struct {
	index  uint32
	reader *ringbuf.Reader
	// The reader copies each record into raw, so that it needs no decoding.
	raw         relayObservation
	record      ringbuf.Record
	observation Observation
}

func newRing(index uint32, buffer *ebpf.Map) (*Ring, error) {
	reader, err := ringbuf.NewReader(buffer)
	if err != nil {
		return nil, err
	}
	reader.SetDeadline(time.Now()) // the program sends no wake-up to wait for
	r := &Ring{index: index, reader: reader}
	r.record.RawSample = unsafe.Slice((*byte)(unsafe.Pointer(&r.raw)), unsafe.Sizeof(r.raw))
	return r, nil
}

// Drain passes on, oldest first, the observations that the ring held when it
// was called. Each is valid only during its call. An empty ring costs no system call.
func (r *Ring) Drain(deliver func(*Observation)) error {
	for left := r.reader.AvailableBytes(); left > 0; {
		if err := r.reader.ReadInto(&r.record); err != nil {
			return err
		}
		size := len(r.record.RawSample)
		left -= recordAlignment + (size+recordAlignment-1)&^(recordAlignment-1)
		r.observation = Observation{
			Stamp:   int64(r.raw.Stamp),
			Flow:    r.raw.Id,
			Counts:  Counts{r.raw.Counts.Missed, r.raw.Counts.Limited},
			Size:    r.raw.Size,
			TTL:     r.raw.Ttl,
			Header:  &r.raw.Header,
			Payload: r.record.RawSample[unsafe.Offsetof(r.raw.Payload):],
		}
		deliver(&r.observation)
	}
	return nil
}

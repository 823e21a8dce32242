package trace

import (
	"bytes"
	"sync"

	"github.com/klauspost/compress/s2"
)

// reel holds encoded packets. They are only copied as they come, and compressed
// together later: a call's messages repeat most of one another.
type reel struct {
	packed []byte
	loose  [][]byte
	// looseBytes is the size of loose.
	looseBytes int32
	// cut counts the packets that were removed, which came after the first head bytes.
	cut, head int32
}

// scratch is for work on a whole reel.
var scratch = sync.Pool{New: func() any { return new(workspace) }}

type workspace struct{ plain, packed []byte }

func (r *reel) size() int { return len(r.packed) + int(r.looseBytes) }

// add takes a packet, and never lets more than limit bytes lie loose.
func (r *reel) add(packet []byte, limit int) {
	if r.loose == nil {
		r.loose = make([][]byte, 0, 16) // a whole ordinary call
	}
	r.loose = append(r.loose, packet)
	if r.looseBytes += int32(len(packet)); int(r.looseBytes) > limit {
		r.pack(limit)
	}
}

func (r *reel) pack(limit int) {
	if len(r.loose) == 0 {
		return
	}
	w := scratch.Get().(*workspace)
	defer scratch.Put(w)
	w.plain = r.unpack(w.plain, limit)
	w.packed = s2.EncodeBetter(w.packed[:cap(w.packed)], w.plain)
	r.packed, r.loose, r.looseBytes = bytes.Clone(w.packed), nil, 0
}

// unpack writes the packets over buffer, without those in the middle that exceed limit.
// It counts those as cut, so only pack may call it on a reel that is in use.
func (r *reel) unpack(buffer []byte, limit int) []byte {
	all := buffer[:0]
	if r.packed != nil {
		all, _ = s2.Decode(buffer[:cap(buffer)], r.packed) // pack wrote it
	}
	for _, packet := range r.loose {
		all = append(all, packet...)
	}
	if len(all) <= limit {
		return all
	}
	if r.cut == 0 {
		for d := (decoder{rest: all}); len(all)-len(d.rest) <= limit/2; d.packet() {
			r.head = int32(len(all) - len(d.rest))
		}
	}
	tail := decoder{rest: all[r.head:]}
	for ; int(r.head)+len(tail.rest) > limit; r.cut++ {
		tail.packet()
	}
	return append(all[:r.head], tail.rest...)
}

// read returns copies of the packets before and after any cut, and how many were cut.
func (r reel) read(limit int) (head, tail []Packet, cut int) {
	all := r.unpack(nil, limit)
	return (&decoder{rest: all[:r.head]}).packets(), (&decoder{rest: all[r.head:]}).packets(), int(r.cut)
}

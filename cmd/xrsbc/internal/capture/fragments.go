package capture

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"
)

const (
	// maxPartial datagrams of up to maxDatagramBytes wait for their other
	// fragments: 16 MB at worst. Fragments nearly always come back to back.
	maxPartial       = 256
	maxDatagramBytes = 65535
	// maxPieces lets the longest datagram cross the smallest link (RFC 791: 576 bytes).
	maxPieces = 128
	// fragmentLife is Linux's. After it, an identifier may mean another datagram.
	fragmentLife = 30 * time.Second
)

// fragment is where a piece belongs. Offset 0 with no more to come is a whole datagram.
type fragment struct {
	id     uint32
	offset int
	more   bool
}

type fragmentKey struct {
	src, dst netip.Addr
	id       uint32
	protocol layers.IPProtocol
}

// fragments puts IP datagrams back together.
type fragments struct {
	partial   map[fragmentKey]*partial
	abandoned int64
}

type partial struct {
	started time.Time
	pieces  []piece // in order of offset
	held    int     // bytes in pieces
}

type piece struct {
	fragment
	data   []byte // the captured part of length bytes
	length int
}

// assemble reports whether d is whole, or has been made so by this fragment.
func (fs *fragments) assemble(d *datagram, f fragment, now time.Time) bool {
	if f.offset == 0 && !f.more {
		return true
	}
	key := fragmentKey{d.src, d.dst, f.id, d.protocol}
	p := fs.find(key, now)
	i, repeated := slices.BinarySearchFunc(p.pieces, f.offset, func(p piece, offset int) int { return p.offset - offset })
	if repeated {
		return false
	}
	if p.held += d.length; p.held > maxDatagramBytes || len(p.pieces) == maxPieces {
		fs.abandon(key)
		return false
	}
	p.pieces = slices.Insert(p.pieces, i, piece{f, bytes.Clone(d.data), d.length})
	if !p.complete() {
		return false
	}
	delete(fs.partial, key)
	d.data, d.length = make([]byte, 0, p.held), p.held
	for _, piece := range p.pieces {
		if piece.offset == len(d.data) { // as far as the snapshot length left no hole
			d.data = append(d.data, piece.data...)
		}
	}
	return true
}

// complete reports whether the pieces meet exactly. Those that overlap never do (RFC 5722).
func (p *partial) complete() bool {
	end, more := 0, true
	for _, piece := range p.pieces {
		if piece.offset != end || !more {
			return false
		}
		end, more = end+piece.length, piece.more
	}
	return !more
}

func (fs *fragments) find(key fragmentKey, now time.Time) *partial {
	if p := fs.partial[key]; p != nil {
		if now.Sub(p.started) < fragmentLife {
			return p
		}
		fs.abandon(key)
	}
	if len(fs.partial) == maxPartial {
		byStart := func(a, b fragmentKey) int { return fs.partial[a].started.Compare(fs.partial[b].started) }
		fs.abandon(slices.MinFunc(slices.Collect(maps.Keys(fs.partial)), byStart))
	}
	if fs.partial == nil {
		fs.partial = map[fragmentKey]*partial{}
	}
	fs.partial[key] = &partial{started: now}
	return fs.partial[key]
}

func (fs *fragments) abandon(key fragmentKey) {
	delete(fs.partial, key)
	fs.abandoned++
}

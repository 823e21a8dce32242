package forward

import (
	"sync"
	"sync/atomic"
)

// A directory finds the leg that has a socket, without a lock. The system gives out
// the lowest free descriptor, so it is dense, and bounded by the limit on open files.
type directory struct {
	mu   sync.Mutex // held to write
	legs atomic.Pointer[[]atomic.Pointer[leg]]
}

func (d *directory) entries() []atomic.Pointer[leg] {
	if legs := d.legs.Load(); legs != nil {
		return *legs
	}
	return nil
}

// find returns nil if no leg has the socket.
func (d *directory) find(s socket) *leg {
	if legs := d.entries(); int(s) < len(legs) {
		return legs[s].Load()
	}
	return nil
}

func (d *directory) set(s socket, g *leg) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if legs := d.entries(); int(s) >= len(legs) {
		grown := make([]atomic.Pointer[leg], 2*(s+1))
		for i := range legs {
			grown[i].Store(legs[i].Load())
		}
		d.legs.Store(&grown)
	}
	d.entries()[s].Store(g)
}

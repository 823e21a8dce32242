package reports

import (
	"sync"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/xr"
)

// scratch is working memory for one datagram. RTCP is most of what a running
// call would otherwise leave for the garbage collector.
type scratch struct {
	compound     compound.Compound
	rulings      []ruling
	measurements []xr.Measurement
	datagram     []byte
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

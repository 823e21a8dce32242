package target

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// choice is one address, or a set of choices: a trunk's targets, a target's SRV
// records, or a host's addresses.
type choice struct {
	priority, weight uint16
	addr             transport.Addr
	choices          []choice
}

// arrange appends the addresses under choices that keep accepts, each once, by
// priority and then at random by weight (RFC 2782).
func arrange(addrs []transport.Addr, choices []choice, keep func(transport.Addr) bool, random *rand.Rand) []transport.Addr {
	// Racing exponential variables gives the order that the RFC's repeated draws
	// do. A weight of 0 has a very small chance against any other.
	const leastWeight = 1e-6
	type entrant struct {
		choice
		time float64
	}
	race := make([]entrant, len(choices))
	for i, c := range choices {
		race[i] = entrant{c, random.ExpFloat64() / max(float64(c.weight), leastWeight)}
	}
	slices.SortFunc(race, func(a, b entrant) int {
		return cmp.Or(cmp.Compare(a.priority, b.priority), cmp.Compare(a.time, b.time))
	})
	for _, e := range race {
		if !e.addr.AddrPort.IsValid() {
			addrs = arrange(addrs, e.choices, keep, random)
		} else if keep(e.addr) && !slices.Contains(addrs, e.addr) {
			addrs = append(addrs, e.addr)
		}
	}
	return addrs
}

func everything(transport.Addr) bool { return true }

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())) }

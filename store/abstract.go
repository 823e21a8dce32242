package store

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"strings"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// An abstract is all that the sheets and Redis's index need of a record. It never changes.
type abstract struct {
	id      string
	endedAt time.Time
	// shares has a view, and then a trunk, a key and a tally as texts, for each group that the call belongs to.
	shares []byte
	// terms has, as texts, the start of each of the record's members in the index.
	terms []byte
}

func abstractOf(c *record.Call) *abstract {
	data, scratch := make([]byte, 0, 2048), make([]byte, 0, 512)
	add := func(of series, key string, t *tally) {
		data = appendText(appendText(binary.AppendVarint(data, int64(of.view)), of.trunk), key)
		data = appendText(data, t.appendTo(scratch))
	}
	eachSummaryShare(c, add)
	eachShare(c, add)
	shares := len(data)
	eachTerm(factsOf(c), func(term string) { data = appendText(data, term) })
	kept := append([]byte(nil), data...)
	return &abstract{c.ID, c.EndedAt, kept[:shares], kept[shares:]}
}

func (s *sums) add(a *abstract) {
	for d := (decoder{rest: a.shares}); len(d.rest) > 0; {
		of := series{view(d.number()), string(d.text())}
		key, share := d.text(), d.text()
		_ = s.shortest(of, a.endedAt).of(string(key)).addEncoded(share) // abstractOf wrote it.
	}
}

// maxAbstracts is the records of one tidyInterval, at 1,600 calls a second.
const maxAbstracts = 1 << 14

// abstracts has those of the records that were written lately, by a hash of their JSON. Each
// record is soon read back from the database, and again from Redis, to be counted in
// each, and decoding it costs more than storing it did. The zero value is ready for use.
type abstracts struct {
	mu           sync.Mutex
	young, older map[uint64]*abstract
}

var jsonSeed = maphash.MakeSeed()

func (m *abstracts) note(r row) {
	// Text that is not UTF-8 reads back as something else.
	if strings.Contains(r.json, `\ufffd`) {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.young == nil {
		m.young = map[uint64]*abstract{}
	}
	if len(m.young) < maxAbstracts {
		m.young[maphash.String(jsonSeed, r.json)] = abstractOf(r.call)
	}
}

// age forgets those that were noted before it was last called.
func (m *abstracts) age() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.young, m.older = nil, m.young
}

// find returns nil unless a record with just this JSON was noted.
func (m *abstracts) find(json string) *abstract {
	hash := maphash.String(jsonSeed, json)
	m.mu.Lock()
	defer m.mu.Unlock()
	return cmp.Or(m.young[hash], m.older[hash])
}

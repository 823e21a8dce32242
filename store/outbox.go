package store

import (
	"slices"
	"sync"
)

// outbox lists the records that wait for Redis, apart for each shard, so that
// none need look through another's. It takes 8 bytes for each record.
type outbox struct {
	lists []*waitList // by shard
}

func newOutbox(shards int) *outbox {
	o := new(outbox)
	for range shards {
		o.lists = append(o.lists, &waitList{grown: newSignal()})
	}
	return o
}

// add and remove need only each record's seq and callID.
func (o *outbox) add(records []stored) {
	for list, seqs := range o.byList(records) {
		list.add(seqs)
	}
}

func (o *outbox) remove(records []stored) {
	for list, seqs := range o.byList(records) {
		list.remove(seqs)
	}
}

func (o *outbox) byList(records []stored) map[*waitList][]int64 {
	seqs := map[*waitList][]int64{}
	for _, r := range records {
		list := o.lists[shardNumber(r.callID, len(o.lists))]
		seqs[list] = append(seqs[list], r.seq)
	}
	return seqs
}

func (o *outbox) length() (n int64) {
	for _, list := range o.lists {
		list.mu.Lock()
		n += int64(len(list.seqs))
		list.mu.Unlock()
	}
	return n
}

// waitList is a sorted set of records' seqs. Adding at its end and removing at
// its start cost nothing for the records between.
type waitList struct {
	grown signal

	mu   sync.Mutex
	seqs []int64
}

func (l *waitList) add(seqs []int64) {
	if len(seqs) == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	start, _ := slices.BinarySearch(l.seqs, slices.Min(seqs))
	l.seqs = append(l.seqs, seqs...)
	slices.Sort(l.seqs[start:])
	l.seqs = l.seqs[:start+len(slices.Compact(l.seqs[start:]))]
	l.grown.raise()
}

func (l *waitList) remove(seqs []int64) {
	if len(seqs) == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	end, _ := slices.BinarySearch(l.seqs, slices.Max(seqs)+1)
	kept := slices.DeleteFunc(l.seqs[:end], func(seq int64) bool { return slices.Contains(seqs, seq) })
	copy(l.seqs[end-len(kept):], kept)
	l.seqs = l.seqs[end-len(kept):]
}

// removeAbsent removes those of seqs that are not among the records found.
func (l *waitList) removeAbsent(seqs []int64, found []stored) {
	l.remove(slices.DeleteFunc(slices.Clone(seqs), func(seq int64) bool {
		return slices.ContainsFunc(found, func(r stored) bool { return r.seq == seq })
	}))
}

// after returns the first few above a seq.
func (l *waitList) after(seq int64, most int) []int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	start, _ := slices.BinarySearch(l.seqs, seq+1)
	return slices.Clone(l.seqs[start:min(start+most, len(l.seqs))])
}

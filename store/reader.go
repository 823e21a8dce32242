package store

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
	"github.com/xrsbc/xrsbc/store/record"
)

// followInterval is how often Follow looks for new records.
const followInterval = 250 * time.Millisecond

// ErrNotFound is the error of Get for an ID that no record has.
var ErrNotFound = errors.New("no record has that ID")

// Reader searches one node's data folder, or every node's records in Redis. It
// is safe for concurrent use.
type Reader struct{ source source }

// source is a place that holds records in the order of their arrival. A cursor
// is a point between two of them.
type source interface {
	get(ctx context.Context, id string) (*record.Call, error)
	// search returns records before q.Cursor, the latest first.
	search(ctx context.Context, q Query) (Page, error)
	// end returns the cursor after the latest record.
	end(ctx context.Context) (string, error)
	// newer returns records after q.Cursor, the earliest first. Next is where
	// it stopped, which is q.Cursor if nothing has arrived.
	newer(ctx context.Context, q Query) (Page, error)
	// read returns those of the sheets that exist, and the records of a span that they lack.
	read(ctx context.Context, keys []sheetKey, within span) (reading, error)
	// endedIn returns some records of a span, or all if there are under limit, as decodeBrief does.
	endedIn(ctx context.Context, s span, limit int) ([]*record.Call, error)
	close() error
}

// Page is part of the result of a search.
type Page struct {
	// Calls starts with the call that ended last.
	Calls []*record.Call
	// Next is the Cursor of the following page, or empty at the end. Records
	// that arrive meanwhile shift no page.
	Next string
}

// Close frees the Reader's connections.
func (r *Reader) Close() error { return r.source.close() }

// Get returns the record that has this ID, in either letter case, or ErrNotFound.
func (r *Reader) Get(ctx context.Context, id string) (*record.Call, error) {
	return r.source.get(ctx, strings.ToUpper(id))
}

// Search returns one page. It reads at most 10,000 records from Redis, so if they
// are not indexed a page may be short, or even empty, and still have a Next.
func (r *Reader) Search(ctx context.Context, q Query) (Page, error) {
	if err := q.prepare(); err != nil {
		return Page{}, err
	}
	return r.source.search(ctx, q)
}

// All yields the records of every page, fetching each when it is needed. An error comes last.
func (r *Reader) All(ctx context.Context, q Query) iter.Seq2[*record.Call, error] {
	return func(yield func(*record.Call, error) bool) {
		for q := q; ; {
			page, err := r.Search(ctx, q)
			if err != nil {
				yield(nil, err)
				return
			}
			if q.Cursor = page.Next; !yieldEach(page.Calls, yield) || page.Next == "" {
				return
			}
		}
	}
}

// Follow yields the page that Search would, but earliest first, and then each
// matching record as it arrives, until ctx ends. It fails only if it cannot
// start. After yielding an error it tries again from the same place.
func (r *Reader) Follow(ctx context.Context, q Query) (iter.Seq2[*record.Call, error], error) {
	err := q.prepare()
	if err != nil {
		return nil, err
	}
	if q.Cursor, err = r.source.end(ctx); err != nil {
		return nil, err
	}
	recent, err := r.source.search(ctx, q)
	if err != nil {
		return nil, err
	}
	slices.Reverse(recent.Calls)
	return func(yield func(*record.Call, error) bool) {
		if yieldEach(recent.Calls, yield) {
			r.poll(ctx, q, yield)
		}
	}, nil
}

func (r *Reader) poll(ctx context.Context, q Query, yield func(*record.Call, error) bool) {
	for {
		page, err := r.source.newer(ctx, q)
		switch {
		case ctx.Err() != nil, err != nil && !yield(nil, err), !yieldEach(page.Calls, yield):
			return
		case err == nil && page.Next != q.Cursor:
			q.Cursor = page.Next
		default:
			wait.Sleep(ctx, followInterval)
		}
	}
}

func yieldEach(calls []*record.Call, yield func(*record.Call, error) bool) bool {
	for _, c := range calls {
		if !yield(c, nil) {
			return false
		}
	}
	return true
}

func decode(text string) (*record.Call, error) {
	dec := json.NewDecoder(strings.NewReader(text))
	dec.UseNumber() // A float64 would round the 64-bit values that endpoints report.
	c := new(record.Call)
	return c, dec.Decode(c)
}

// skipped is JSON that is not decoded.
type skipped struct{}

func (*skipped) UnmarshalJSON([]byte) error { return nil }

// decodeBrief leaves out the bulk of a record, which no filter or total needs.
func decodeBrief(text string) (*record.Call, error) {
	var brief struct {
		record.Call
		Streams []struct {
			record.Stream
			Reported skipped `json:"reported"`
			Timeline skipped `json:"timeline"`
		} `json:"streams"`
	}
	err := json.Unmarshal([]byte(text), &brief)
	for _, s := range brief.Streams {
		brief.Call.Streams = append(brief.Call.Streams, s.Stream)
	}
	return new(brief.Call), err
}

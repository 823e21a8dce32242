package web

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxReaders bounds the processor time and memory that searches can take from calls.
	maxReaders = 4
	// readingTimeout is short of writeTimeout, so that the client is told what went wrong.
	readingTimeout = 20 * time.Second
)

// A question turns a request's parameters into the body of its answer.
type question func(context.Context, *store.Reader, store.Query) (any, error)

// ask answers from the chosen source. names are the parameters taken besides that choice.
func (s *Server) ask(w http.ResponseWriter, r *http.Request, names []string, q question) error {
	p, err := s.parse(r, append(names, "source")...)
	if err != nil {
		return err
	}
	reader := s.cfg.Local
	if p.source == Redis {
		if reader = s.cfg.Redis; reader == nil {
			return failf(http.StatusBadRequest, "source: this node has no Redis; leave it out, or write local")
		}
	}
	answer, err := s.read(r.Context(), reader, p.Query, q)
	switch file, isFile := answer.(*download); {
	case err == nil && isFile:
		file.send(w)
		return nil
	case err == nil:
		return writeJSON(w, http.StatusOK, answer)
	case errors.Is(err, store.ErrBadQuery):
		return failure{http.StatusBadRequest, err}
	case errors.Is(err, store.ErrNotFound):
		return failf(http.StatusNotFound, "no %s record has that ID", p.source)
	default:
		return failf(http.StatusServiceUnavailable, "the %s records cannot be read at present: %w", p.source, err)
	}
}

func (s *Server) read(ctx context.Context, reader *store.Reader, query store.Query, q question) (any, error) {
	ctx, cancel := context.WithTimeout(ctx, readingTimeout)
	defer cancel()
	if err := s.readers.Acquire(ctx, 1); err != nil {
		return nil, errors.New("too many searches are running")
	}
	defer s.readers.Release(1)
	return q(ctx, reader, query)
}

func filterNames() (names []string) {
	for _, f := range store.Filters() {
		names = append(names, f.Name)
	}
	return names
}

func (s *Server) search(w http.ResponseWriter, r *http.Request) error {
	format, err := formatOf(r, "csv")
	if err != nil {
		return err
	}
	return s.ask(w, r, append(filterNames(), "cursor", "limit", "format"), func(ctx context.Context, reader *store.Reader, q store.Query) (any, error) {
		if format == "csv" {
			return exportCalls(ctx, reader, q)
		}
		page, err := reader.Search(ctx, q)
		answer := struct {
			Calls      []*record.Call `json:"calls"`
			NextCursor *string        `json:"next_cursor"`
		}{Calls: append([]*record.Call{}, page.Calls...)}
		if page.Next != "" {
			answer.NextCursor = &page.Next
		}
		return answer, err
	})
}

func (s *Server) record(w http.ResponseWriter, r *http.Request) error {
	return s.ask(w, r, nil, func(ctx context.Context, reader *store.Reader, _ store.Query) (any, error) {
		return reader.Get(ctx, r.PathValue("id"))
	})
}

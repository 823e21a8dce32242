package web

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// defaultLiveLimit is the same as for a search.
const defaultLiveLimit = 50

var errNotLive = failf(http.StatusNotFound, "no call in progress on this node has that ID")

func (s *Server) liveCalls(w http.ResponseWriter, r *http.Request) error {
	p, err := s.parse(r, append(filterNames(), "limit")...)
	if err != nil {
		return err
	}
	answer, err := s.read(r.Context(), nil, p.Query, s.searchLive)
	if err != nil {
		return failf(http.StatusServiceUnavailable, "the calls in progress cannot be searched at present: %w", err)
	}
	return writeJSON(w, http.StatusOK, answer)
}

// searchLive measures only the calls that pass the filters on their signalling.
func (s *Server) searchLive(ctx context.Context, _ *store.Reader, q store.Query) (any, error) {
	answer := struct {
		Calls []*record.Call `json:"calls"`
		More  bool           `json:"more"`
		Total int            `json:"total"`
	}{Calls: []*record.Call{}, Total: s.cfg.Calls.Count()}
	bySignalling := store.Query{Number: q.Number, CallID: q.CallID, Trunk: q.Trunk}
	for c := range s.cfg.Calls.Select(bySignalling.Matches) {
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case !q.Matches(c):
		case len(answer.Calls) == cmp.Or(q.Limit, defaultLiveLimit):
			answer.More = true
			return answer, nil
		default:
			answer.Calls = append(answer.Calls, c)
		}
	}
	return answer, nil
}

func (s *Server) liveCall(w http.ResponseWriter, r *http.Request) error {
	call := s.cfg.Calls.Find(liveID(r))
	if call == nil {
		return errNotLive
	}
	return writeJSON(w, http.StatusOK, call)
}

func (s *Server) endCall(w http.ResponseWriter, r *http.Request) error {
	id := liveID(r)
	if !s.cfg.Calls.End(id) {
		return errNotLive
	}
	s.cfg.Logger.Info("call ended through the API", "id", id, "client", r.RemoteAddr)
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// liveID accepts either letter case, as the store does.
func liveID(r *http.Request) string { return strings.ToUpper(r.PathValue("id")) }

package web

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/xrsbc/xrsbc/store/record"
)

// defaultLiveLimit is the same as for a search.
const defaultLiveLimit = 50

var errNotLive = failf(http.StatusNotFound, "no call in progress on this node has that ID")

func (s *Server) liveCalls(w http.ResponseWriter, r *http.Request) error {
	p, err := s.parse(r, "trunk", "limit")
	if err != nil {
		return err
	}
	onTrunk := func(caller, callee string) bool {
		return p.Trunk == "" || strings.EqualFold(p.Trunk, caller) || strings.EqualFold(p.Trunk, callee)
	}
	calls := []*record.Call{}
	for c := range s.cfg.Calls.Live(onTrunk) {
		if calls = append(calls, c); len(calls) == cmp.Or(p.Limit, defaultLiveLimit) {
			break
		}
	}
	return writeJSON(w, http.StatusOK, struct {
		Calls []*record.Call `json:"calls"`
		Total int            `json:"total"`
	}{calls, s.cfg.Calls.Count()})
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

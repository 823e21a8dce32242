package web

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/fleet"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ha"
)

// routes is everything that openapi.yaml describes.
func (s *Server) routes() map[string]http.Handler {
	return map[string]http.Handler{
		"GET /healthz":             handler(s.liveness),
		"GET /readyz":              handler(s.readiness),
		"GET /api/v1/openapi.yaml": handler(serveOpenAPI),

		"GET /metrics":                s.private(promhttp.HandlerFor(s.cfg.Metrics, promhttp.HandlerOpts{})),
		"GET /api/v1/status":          s.private(handler(s.status)),
		"GET /api/v1/nodes":           s.private(handler(s.nodes)),
		"GET /api/v1/calls":           s.private(handler(s.search)),
		"GET /api/v1/calls/{id}":      s.private(handler(s.record)),
		"GET /api/v1/calls/{id}/sip":  s.private(handler(s.callSIP)),
		"GET /api/v1/calls/{id}/pcap": s.private(handler(s.callCapture)),
		"GET /api/v1/totals":          s.private(handler(s.totals)),
		"GET /api/v1/report":          s.private(handler(s.report)),
		"GET /api/v1/live":            s.private(handler(s.liveCalls)),
		"GET /api/v1/live/{id}":       s.private(handler(s.liveCall)),
		"DELETE /api/v1/live/{id}":    s.private(handler(s.endCall)),
	}
}

// refuseMethod answers what only the pattern "/" matches, where mux would answer in plain text.
func refuseMethod(mux *http.ServeMux) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		allowed := "GET, HEAD"
		if _, pattern := mux.Handler(&http.Request{Method: http.MethodDelete, URL: r.URL}); pattern != "/" {
			allowed += ", DELETE"
		}
		w.Header().Set("Allow", allowed)
		return failf(http.StatusMethodNotAllowed, "this route takes only %s", allowed)
	}
}

// liveness fails only for a node that should give its addresses to the other of its pair.
func (s *Server) liveness(w http.ResponseWriter, _ *http.Request) error {
	if pair := s.pair(); pair != nil && pair.Stuck {
		write(w, http.StatusServiceUnavailable, plainText, []byte("has the addresses, but cannot become active\n"))
		return nil
	}
	write(w, http.StatusOK, plainText, []byte("ok\n"))
	return nil
}

// pair returns nil for a node that stands alone.
func (s *Server) pair() *ha.Status {
	if s.cfg.Pair == nil {
		return nil
	}
	return s.cfg.Pair()
}

func (s *Server) readiness(w http.ResponseWriter, _ *http.Request) error {
	if s.cfg.Calls.Ready() {
		write(w, http.StatusOK, plainText, []byte("ready\n"))
	} else {
		write(w, http.StatusServiceUnavailable, plainText, []byte("not taking calls\n"))
	}
	return nil
}

func (s *Server) status(w http.ResponseWriter, _ *http.Request) error {
	type publishing struct {
		Backlog   int64    `json:"backlog"`
		Reachable bool     `json:"reachable"`
		HeldBy    []string `json:"held_by,omitempty"`
	}
	type storing struct {
		Healthy bool     `json:"healthy"`
		Cause   *string  `json:"cause"`
		Damaged []string `json:"damaged_files"`
	}
	stored := s.cfg.Store()
	disk := storing{Healthy: stored.Fault == nil, Damaged: append([]string{}, stored.Damaged...)}
	if stored.Fault != nil {
		disk.Cause = new(stored.Fault.Error())
	}
	var redis *publishing
	if s.cfg.Redis != nil {
		redis = &publishing{HeldBy: stored.HeldBy}
		redis.Backlog, redis.Reachable = s.cfg.Backlog()
	}
	return writeJSON(w, http.StatusOK, struct {
		Node      string          `json:"node"`
		LiveCalls int             `json:"live_calls"`
		Source    string          `json:"source"`
		Redis     *publishing     `json:"redis"`
		Store     storing         `json:"store"`
		Trunks    []trunkStatus   `json:"trunks"`
		HA        *ha.Status      `json:"ha"`
		Media     *mediaStatus    `json:"media"`
		Troubles  []fleet.Trouble `json:"troubles"`
	}{s.cfg.Node, s.cfg.Calls.Count(), s.cfg.Source.String(), redis, disk, s.trunks(), s.pair(), s.cfg.media(), s.cfg.Health().Troubles})
}

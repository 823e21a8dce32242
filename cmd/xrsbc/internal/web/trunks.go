package web

import (
	"time"

	"github.com/xrsbc/xrsbc/sip"
)

type trunkStatus struct {
	Name    string         `json:"name"`
	Calls   int            `json:"calls"`
	Demoted *demotion      `json:"demoted"`
	Targets []targetStatus `json:"targets"`

	Registration *registration `json:"registration"`
}

type registration struct {
	State   string     `json:"state"`
	Target  *string    `json:"target"`
	Expires *time.Time `json:"expires_at"`
	Detail  *string    `json:"detail"`
	Retry   *time.Time `json:"retry_at"`
}

func registrationOf(r *sip.Registration) *registration {
	if r == nil {
		return nil
	}
	out := &registration{State: r.State}
	if r.Target != "" {
		out.Target, out.Expires = &r.Target, new(r.Expires.UTC())
	}
	if r.Detail != "" {
		out.Detail = &r.Detail
	}
	if !r.Retry.IsZero() {
		out.Retry = new(r.Retry.UTC())
	}
	return out
}

type demotion struct {
	Since     time.Time `json:"since"`
	Metric    string    `json:"metric"`
	Value     float64   `json:"value"`
	Threshold float64   `json:"threshold"`
}

type targetStatus struct {
	Address string  `json:"address"`
	Up      bool    `json:"up"`
	Fault   *string `json:"fault"`
}

func (s *Server) trunks() []trunkStatus {
	all := []trunkStatus{}
	if s.cfg.Trunks != nil {
		for _, t := range s.cfg.Trunks() {
			all = append(all, statusOf(t))
		}
	}
	return all
}

func statusOf(t sip.TrunkStatus) trunkStatus {
	status := trunkStatus{Name: t.Name, Calls: t.Calls, Targets: make([]targetStatus, len(t.Targets)), Registration: registrationOf(t.Registration)}
	if d := t.Demotion; d != nil {
		status.Demoted = &demotion{d.Time, d.Metric, d.Value, d.Threshold}
	}
	for i, target := range t.Targets {
		status.Targets[i] = targetStatus{Address: target.Address, Up: target.Up}
		if !target.Up {
			status.Targets[i].Fault = &target.Fault
		}
	}
	return status
}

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
	status := trunkStatus{Name: t.Name, Calls: t.Calls, Targets: make([]targetStatus, len(t.Targets))}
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

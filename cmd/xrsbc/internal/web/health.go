package web

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/fleet"
	"github.com/xrsbc/xrsbc/sip"
)

// Health sums up the node that c describes. It needs no server.
func (c *Config) Health() fleet.Health {
	h := fleet.Health{
		Name: c.Node, Version: fleet.Version(), Role: "single", State: fleet.Up, SeenAt: time.Now().UTC().Truncate(time.Millisecond),
		Ready: c.Calls.Ready(), LiveCalls: new(c.Calls.Count()),
	}
	found := troubles{}
	if c.Trunks != nil {
		for _, t := range c.Trunks() {
			found.inTrunk(t)
		}
	}
	found.inStore(c)
	if c.Pair != nil {
		if pair := c.Pair(); pair != nil {
			if h.Role = pair.Role; pair.Cause != nil {
				found.add(fleet.Unprotected, nil, "Calls are unprotected: %s", *pair.Cause)
			}
		}
	}
	found.inMedia(c)
	slices.SortStableFunc(found, func(a, b fleet.Trouble) int {
		return slices.Index(fleet.Kinds, a.Kind) - slices.Index(fleet.Kinds, b.Kind)
	})
	h.Troubles = found
	return h
}

type troubles []fleet.Trouble

func (ts *troubles) add(kind fleet.Kind, trunk *string, format string, args ...any) {
	*ts = append(*ts, fleet.Trouble{Kind: kind, Trunk: trunk, Detail: strings.TrimSuffix(fmt.Sprintf(format, args...), ".") + "."})
}

func (ts *troubles) inTrunk(t sip.TrunkStatus) {
	down := slices.DeleteFunc(slices.Clone(t.Targets), func(target sip.TargetStatus) bool { return target.Up })
	if len(down) > 0 && len(down) == len(t.Targets) {
		ts.add(fleet.TrunkDown, &t.Name, "Trunk %s has no target that is up. %s is down: %s", t.Name, down[0].Address, down[0].Fault)
	} else {
		for _, target := range down {
			ts.add(fleet.TargetDown, &t.Name, "Target %s of trunk %s is down: %s", target.Address, t.Name, target.Fault)
		}
	}
	// A first attempt that is still under way has no Detail.
	if r := t.Registration; r != nil && r.Target == "" && r.Detail != "" {
		ts.add(fleet.Unregistered, &t.Name, "Trunk %s is not registered. %s", t.Name, r.Detail)
	}
	if d := t.Demotion; d != nil {
		ts.add(fleet.Demoted, &t.Name, "Trunk %s has been demoted since %s UTC: %s was %g, under %g",
			t.Name, d.Time.UTC().Format(time.DateTime), d.Metric, d.Value, d.Threshold)
	}
}

func (ts *troubles) inStore(c *Config) {
	stored := c.Store()
	if stored.Fault != nil {
		ts.add(fleet.Store, nil, "The store is unhealthy: %v", stored.Fault)
	}
	if len(stored.Damaged) > 0 {
		ts.add(fleet.Store, nil, "A damaged database was set aside, and records may be missing: %s", strings.Join(stored.Damaged, ", "))
	}
	if c.Redis == nil {
		return
	}
	if waiting, reachable := c.Backlog(); !reachable {
		ts.add(fleet.Redis, nil, "Redis cannot be reached; records waiting for it: %d", waiting)
	}
	if len(stored.HeldBy) > 0 {
		ts.add(fleet.Redis, nil, "Records wait for a consumer group to read its stream: %s", strings.Join(stored.HeldBy, ", "))
	}
}

func (ts *troubles) inMedia(c *Config) {
	if media := c.media(); media != nil {
		for _, d := range media.Detours {
			if !d.ByDesign {
				ts.add(fleet.MediaPath, nil, "Some media flows (%d) are not in the kernel: %s", d.Flows, d.Cause)
			}
		}
	}
}

// nodes lists this node at first hand, and so answers even while Redis does not.
func (s *Server) nodes(w http.ResponseWriter, r *http.Request) error {
	var answer struct {
		Nodes []fleet.Health `json:"nodes"`
		Cause *string        `json:"cause"`
	}
	if s.cfg.Fleet != nil {
		var err error
		if answer.Nodes, err = s.cfg.Fleet.Nodes(r.Context()); err != nil {
			answer.Cause = new(fmt.Sprintf("Other nodes are unknown, because Redis cannot be read: %v.", err))
		}
	}
	answer.Nodes = slices.DeleteFunc(answer.Nodes, func(h fleet.Health) bool { return h.Name == s.cfg.Node })
	answer.Nodes = append(answer.Nodes, s.cfg.Health())
	slices.SortFunc(answer.Nodes, func(a, b fleet.Health) int { return strings.Compare(a.Name, b.Name) })
	return writeJSON(w, http.StatusOK, answer)
}

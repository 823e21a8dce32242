package sip

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/target"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// maxTargetsTried bounds the failovers of one request, and so the caller's wait.
const maxTargetsTried = 8

// trunk is a Trunk in service.
type trunk struct {
	Trunk
	routes        map[string]route // by prefix
	longestPrefix int
	quota         *quota
	targets       *target.Group
}

// checkTargets reports a target that no listener could send to.
func (t *trunk) checkTargets(listeners []Listener) error {
	for _, target := range t.Targets {
		addr, err := netip.ParseAddr(target.Host)
		isName := err != nil
		if !slices.ContainsFunc(listeners, func(l Listener) bool {
			return l.Transport == target.Transport && (isName || l.Addr.Addr().Unmap().Is4() == addr.Unmap().Is4())
		}) {
			return fmt.Errorf("trunk %q: target %s needs a %s listener of the same IP version", t.Name, target.Host, target.Transport)
		}
	}
	return nil
}

// isTarget reports whether the far end of flow is one of t's targets. Ports
// count on UDP only, because a connection comes from any.
func (t *trunk) isTarget(flow transport.Flow) bool {
	if flow.Protocol.Reliable() {
		return t.targets.ContainsHost(flow.Remote.Addr())
	}
	return t.targets.Contains(flow.Remote)
}

// watchTargets starts resolving the targets of every trunk of r. A probe that opens
// a connection consults the routing in force, so none starts until inForce is closed.
func (s *Server) watchTargets(r *routing, inForce <-chan struct{}) {
	for _, t := range r.trunks {
		config := target.Config{Name: t.Name, Resolver: s.resolver, Logger: s.log}
		for _, to := range t.Targets {
			config.Targets = append(config.Targets, target.Target{
				Protocol: transport.Protocol(to.Transport), Host: to.Host, Port: to.Port, Priority: to.Priority, Weight: to.Weight,
			})
		}
		if t.Probe > 0 {
			config.ProbeInterval = t.Probe
			config.Probe = func(ctx context.Context, to transport.Addr) error {
				<-inForce
				return s.probe(ctx, t, to)
			}
		}
		var previous *target.Group
		if old := s.lastNamed(t.Name); old != nil {
			previous = old.targets
		}
		t.targets = target.NewGroup(config, previous)
	}
	grace, cancel := context.WithTimeout(context.Background(), lookupGrace)
	defer cancel()
	for _, t := range r.trunks {
		select {
		case <-t.targets.Ready():
		case <-grace.Done():
		}
	}
}

// probe sends OPTIONS to a target. Any response but 503 shows that it is up.
func (s *Server) probe(ctx context.Context, t *trunk, to transport.Addr) error {
	flow, err := s.transport.Flow(to, t.Media.Address)
	if err != nil {
		return err
	}
	uri := hop{flow, to}.locate(message.URI{}).String()
	req := message.NewRequest(message.Options, uri)
	req.Add("Via", s.transport.Via(flow, message.NewBranch()))
	req.Add("Max-Forwards", strconv.Itoa(initialHops))
	req.Add("From", message.Address{URI: s.transport.URI(flow).String()}.WithTag(message.NewTag()).String())
	req.Add("To", message.Address{URI: uri}.String())
	req.Add("Call-ID", message.NewCallID())
	req.SetCSeq(1, message.Options)

	result := make(chan error, 1)
	queue := s.transactions.NewQueue(func(value any, stack []byte) { s.logPanic(value, stack, "trunk", t.Name) })
	var client *transaction.Client
	queue.Do(func() {
		client = s.transactions.NewClient(queue, req, flow, func(res *message.Message) {
			if res.Status == 503 {
				result <- errors.New("OPTIONS was answered with 503")
			} else if res.Status >= 200 {
				result <- nil
			}
		}, func(err error) { result <- err })
	})
	defer queue.Do(func() { client.Close() })
	select {
	case err = <-result:
		return err
	case <-time.After(s.timers.Failover):
		return transaction.ErrTimeout
	case <-ctx.Done():
		return ctx.Err()
	}
}

// hop is a place to send a request to.
type hop struct {
	flow transport.Flow
	// target is zero unless the place is one of a trunk's targets.
	target transport.Addr
}

// hops returns the targets of t in the order in which to try them.
func (s *Server) hops(t *trunk) []hop {
	var hops []hop
	for _, to := range t.targets.Order() {
		if flow, err := s.transport.Flow(to, t.Media.Address); err == nil && len(hops) < maxTargetsTried {
			hops = append(hops, hop{flow, to})
		}
	}
	return hops
}

// locate returns uri with the hop as its host.
func (h hop) locate(uri message.URI) message.URI {
	uri.Scheme, uri.Host, uri.Port = "sip", h.flow.Remote.Addr().WithZone("").String(), h.flow.Remote.Port()
	if name := h.target.Name; name != "" && name != uri.Host {
		uri.Host, uri.Port = name, 0
	}
	uri.Params = uri.Params.Without("maddr").Without("transport")
	if h.flow.Protocol != transport.UDP {
		uri.Params = uri.Params.With("transport", h.flow.Protocol.String())
	}
	return uri
}

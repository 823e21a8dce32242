package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/sip"
)

// trialCall is a call for check to route.
type trialCall struct{ from, called, calling string }

// outline says where the call would go. If that is nowhere, it gives an error too.
func (c trialCall) outline(cfg sip.Config) (rows, error) {
	if len(cfg.Listen) == 0 {
		return nil, usagef("no call is routed here, because sip.listen is empty")
	}
	from, ok := trunkNamed(cfg, c.from)
	if !ok {
		return nil, usagef("--from: there is no trunk named %q; use one of %s", c.from, joined(cfg.Trunks, func(t sip.Trunk) string { return t.Name }))
	}
	preview, err := cfg.Preview(from.Name, c.called, c.calling)
	if err != nil {
		return nil, usageError{err}
	}
	var r rows
	r.add("call", "to %s, from trunk %s", c.called, from.Name)
	if preview.Called != c.called {
		r.add("number", "%s is what the routes are matched with", preview.Called)
	}
	if len(preview.Choices) == 0 {
		return r, fmt.Errorf("no route from trunk %s matches the number %q, so the call would get 404", from.Name, preview.Called)
	}
	var routes []sip.Route
	for _, choice := range preview.Choices {
		routes = append(routes, choice.Route)
	}
	r.addRoutes(routes)
	for i, choice := range preview.Choices {
		to, _ := trunkNamed(cfg, choice.Route.To)
		numbers := "called " + choice.Called
		if domain := to.Shaping.Domain; domain != "" {
			numbers = "called sip:" + choice.Called + "@" + domain
		}
		if c.calling != "" {
			numbers += ", calling " + choice.Calling
		}
		r.add(fmt.Sprintf("try %d", i+1), "trunk %s: %s", choice.Route.To, numbers)
		byPriority := func(a, b sip.Target) int { return cmp.Compare(a.Priority, b.Priority) }
		for _, t := range slices.SortedStableFunc(slices.Values(to.Targets), byPriority) {
			r.add("", "  target %s, priority %d, weight %d", targetText(t), t.Priority, t.Weight)
		}
	}
	return r, nil
}

// trunkNamed matches in any letter case, as the configuration does.
func trunkNamed(cfg sip.Config, name string) (sip.Trunk, bool) {
	i := slices.IndexFunc(cfg.Trunks, func(t sip.Trunk) bool { return strings.EqualFold(t.Name, name) })
	if i < 0 {
		return sip.Trunk{}, false
	}
	return cfg.Trunks[i], true
}

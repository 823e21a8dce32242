package sip

import (
	"fmt"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// Preview is how a call would be routed while every trunk is well.
type Preview struct {
	// Called is the number as the caller's trunk rewrites it, which is what routes match.
	Called string
	// Choices are in the order in which they would be tried. There are none if no route matches.
	Choices []Choice
}

// Choice is one trunk that a call may go to, and the numbers that it would be sent.
type Choice struct {
	Route           Route
	Called, Calling string
}

// Preview routes a call from the trunk of that name, without using the network. calling may be empty.
func (c Config) Preview(from, called, calling string) (Preview, error) {
	table, err := newRouting(c)
	if err != nil {
		return Preview{}, fmt.Errorf("sip: %w", err)
	}
	source := table.Named(from)
	if source == nil {
		return Preview{}, fmt.Errorf("sip: there is no trunk named %q", from)
	}
	uri := func(number string) sipmsg.URI {
		return sipmsg.URI{Scheme: "sip", Host: "invalid"}.WithNumber(sipmsg.Number(number))
	}
	dialled, caller := source.Shape.In.Called.Apply(uri(called)), source.Shape.In.Calling.Apply(uri(calling))
	p := Preview{Called: dialled.Number()}
	for _, route := range source.RoutesFor(p.Called) {
		to := table.Follow(route, dialled)
		choice := Choice{Route: Route(route), Called: to.URI.Number()}
		if calling != "" {
			choice.Calling = to.Trunk.Shape.Out.Calling.Apply(caller).Number()
		}
		p.Choices = append(p.Choices, choice)
	}
	return p, nil
}

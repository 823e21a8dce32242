package config

import (
	"errors"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip"
)

type route struct {
	From    string      `key:"from"`
	To      []string    `key:"to"`
	Prefix  routePrefix `key:"prefix"`
	Strip   int         `key:"strip" min:"0"`
	Prepend digits      `key:"prepend"`
}

// demote converts to sip.Demote, so it has the same fields.
type demote struct {
	MOS               float64 `key:"mos" min:"1" max:"4.5"`
	CompletionPercent float64 `key:"completion_percent" min:"1" max:"100"`
	Calls             int     `key:"calls" min:"1" max:"1000"`
	TrialPercent      float64 `key:"trial_percent" min:"0.1" max:"50"`
}

func (d *demote) setDefaults() {
	d.Calls, d.TrialPercent = setting.DefaultDemoteCalls, setting.DefaultTrialPercent
}

func (l *loader) buildDemote(f *file, name string) sip.Demote {
	d, key := f.Trunks[name].Demote, child("trunks", name)+".demote"
	inList := func(r route) bool {
		return len(r.To) > 1 && slices.ContainsFunc(r.To, func(to string) bool { return strings.EqualFold(to, name) })
	}
	switch {
	case !l.given(key):
		return sip.Demote{}
	case d.MOS == 0 && d.CompletionPercent == 0:
		l.fail(key, "sets no limit; add mos, completion_percent or both")
	case !slices.ContainsFunc(f.Routes, inList):
		l.warn(key, "moves no calls, as no route lists another trunk beside this one; write to: [%s, OTHER]", name)
	}
	return sip.Demote(d)
}

// status is a final SIP response that is no success.
type status int

func (s *status) UnmarshalText(text []byte) error {
	n, err := strconv.Atoi(string(text))
	if err != nil || n < 300 || n > 699 {
		return errors.New("write a SIP status from 300 to 699, as in [500, 503]")
	}
	*s = status(n)
	return nil
}

// asInts keeps an empty list apart from none, which means the default.
func asInts(statuses []status) []int {
	if statuses == nil {
		return nil
	}
	ints := make([]int, len(statuses))
	for i, s := range statuses {
		ints[i] = int(s)
	}
	return ints
}

func (l *loader) buildRoutes(f *file) []sip.Route {
	var routes []sip.Route
	trunks := indexNames(f.Trunks)
	refer := func(key, name string) (string, bool) { return l.refer(key, name, "trunk", trunks) }
	// These give a route's place by its trunk and its prefix: as written, and without separators.
	same, alike := map[[2]string]int{}, map[[2]string]int{}
	for i, w := range f.Routes {
		key := item("routes", i)
		if l.faulty[key] && reflect.ValueOf(w).IsZero() {
			continue
		}
		from, fromOK := refer(key+".from", w.From)
		if fromOK && len(f.Trunks[from].Sources) == 0 && !l.registers(from, f.Trunks[from]) && !l.faulty[child("trunks", from)] {
			l.fail(key+".from", "no call can come from trunk %s; add trunks.%[1]s.sources, or register with it", from)
		}
		list := l.routeTrunks(f, key+".to", w.To, refer)
		prefix, err := sipmsg.RoutePrefix(string(w.Prefix), w.Strip)
		if err != nil {
			l.fail(key+".prefix", "%v", err)
		}
		if !l.faulty[key] {
			const repeated = "takes the same calls as %s; remove one, give it another prefix, or list both trunks in one route's to"
			written, plain := [2]string{from, string(w.Prefix)}, [2]string{from, prefix}
			if j, taken := same[written]; taken {
				l.fail(key, repeated, l.place(item("routes", j)))
			} else if j, taken := alike[plain]; taken {
				l.warn(key, repeated, l.place(item("routes", j)))
			}
			same[written], alike[plain] = i, i
		}
		for priority, to := range list {
			routes = append(routes, sip.Route{
				From: from, To: to, Priority: priority, Prefix: string(w.Prefix), Strip: w.Strip, Prepend: string(w.Prepend),
			})
		}
	}
	return routes
}

// routeTrunks returns the names of the trunks that a route leads to.
func (l *loader) routeTrunks(f *file, key string, written []string, refer func(key, name string) (string, bool)) []string {
	if len(written) == 0 {
		written = []string{""} // which is reported as missing
	}
	if only := item(key, 0); len(written) == 1 && l.given(only) {
		l.origins[key] = l.origins[only] // a lone name is reported without an index
	}
	var list []string
	for i, name := range written {
		key := key
		if len(written) > 1 {
			key = item(key, i)
		}
		to, ok := refer(key, name)
		switch {
		case !ok:
		case slices.Contains(list, to):
			l.fail(key, "trunk %s is in the list twice; remove one", to)
		case len(f.Trunks[to].Targets) == 0 && !l.faulty[child("trunks", to)]:
			l.fail(key, "trunk %s has nowhere to send calls; add trunks.%[1]s.targets", to)
		}
		list = append(list, to)
	}
	return list
}

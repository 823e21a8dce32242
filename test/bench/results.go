//go:build linux

package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"text/tabwriter"
)

const (
	// Past maxLost per cent, the work of dropping packets would be booked to those delivered.
	maxLost = 0.1
	// Past maxDrift per cent, the load was falling behind or catching up.
	maxDrift = 1
	// Past maxBusy per cent, work queues, and is done in larger batches or done again.
	maxBusy = 95
	// Past maxBackground per cent, other work would pass for a contender's. Clock ticks alone take about 5.
	maxBackground = 10
)

// results holds each contender's samples, in the order of their runs.
type results map[string][]sample

// series is one figure over the runs.
type series []float64

func (r results) series(contender string, f figure) (s series) {
	for _, run := range r[contender] {
		if value, ok := run[f]; ok {
			s = append(s, value)
		}
	}
	return s
}

func (s series) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[len(s)/2] + sorted[(len(s)-1)/2]) / 2
}

func (s series) String() string {
	switch len(s) {
	case 0:
		return ""
	case 1:
		return number(s[0])
	}
	return fmt.Sprintf("%s (%s to %s)", number(s.median()), number(slices.Min(s)), number(slices.Max(s)))
}

func number(value float64) string {
	if value >= 100 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}

// judge takes ratios run by run. The median must meet a limit, but every run must meet a limit of zero.
func (r results) judge(t target) (values series, verdict string) {
	values = r.series(t.of, t.figure)
	for i, other := range r.series(t.against, t.figure) {
		values[i] = other / values[i]
	}
	for _, run := range slices.Concat(r[t.of], r[t.against]) {
		if flaw := run.flaw(t.figure); flaw != "" {
			return values, "not judged, as " + flaw
		}
	}
	met := values.median() <= t.limit
	if t.against != "" {
		met = values.median() >= t.limit
	} else if t.limit == 0 {
		met = slices.Max(values) == 0
	}
	if met {
		return values, "met"
	}
	return values, "MISSED"
}

// flaw says why a run's figure cannot be trusted, if it cannot.
func (s sample) flaw(f figure) string {
	sent, loaded := s[offered]
	switch {
	case f == callMemory || f == meterMemory || f == peakMemory:
		return "" // These do not depend on timing.
	case s[background] > maxBackground:
		return "the machine was busy"
	case loaded && math.Abs(sent-100) > maxDrift:
		return "the load fell behind"
	case s[packetCost] < 0 || s[callCost] < 0:
		return "the load was disturbed while it ran alone"
	case f == callCost && s[relayBusy] > maxBusy:
		return "a contender was overloaded; try a lower -rate"
	case f == packetCost && (s[lost] > maxLost || s[relayBusy] > maxBusy):
		return "a relay was overloaded; try fewer -calls"
	}
	return ""
}

func (r results) print(w io.Writer, m measure) {
	fmt.Fprintf(w, "\n== %s: %s\n", m.name, m.title)
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprint(table, "median (least to most)")
	for _, c := range m.contenders {
		fmt.Fprint(table, "\t", c.name)
	}
	fmt.Fprintln(table)
	for _, f := range figures {
		row, found := string(f), false
		for _, c := range m.contenders {
			s := r.series(c.name, f)
			row, found = row+"\t"+s.String(), found || len(s) > 0
		}
		if found {
			fmt.Fprintln(table, row)
		}
	}
	table.Flush()
	for _, t := range m.targets {
		switch {
		case r[t.of] == nil: // left out by -only
		case t.against == "":
			values, verdict := r.judge(t)
			fmt.Fprintf(w, "Target: %s: %s has %v, at most %s: %s\n", t.figure, t.of, values, number(t.limit), verdict)
		case r[t.against] != nil:
			values, verdict := r.judge(t)
			fmt.Fprintf(w, "Target: %s: %s / %s is %v, at least %s: %s\n", t.figure, t.against, t.of, values, number(t.limit), verdict)
		}
	}
}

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
	// Past maxBusy per cent, calls queue, and the work of repeated messages would be booked to them.
	maxBusy = 95
	// Past maxBackground per cent, other work would pass for a contender's.
	maxBackground = 5
	// An idler loses about 5 per cent more, to the clock ticks that a halted CPU is spared.
	maxIdlerLoss = maxBackground + 5
	// Past maxStolen per cent, so would the work of other virtual machines.
	maxStolen = 5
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
	if len(s) == 0 {
		return ""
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
		values[i] /= other
	}
	for _, run := range slices.Concat(r[t.of], r[t.against]) {
		if flaw := run.flaw(t.figure); flaw != "" {
			return values, "not judged, as " + flaw
		}
	}
	deciding := values.median()
	if t.limit == 0 {
		deciding = slices.Max(values)
	}
	if deciding <= t.limit {
		return values, "met"
	}
	return values, "MISSED"
}

// flaw says why a run's figure cannot be trusted, if it cannot.
func (s sample) flaw(f figure) string {
	sent, loaded := s[offered]
	switch {
	case f == callMemory || f == meterMemory || f == peakMemory || f == failingTests:
		return "" // These do not depend on timing.
	case s[background] > maxBackground || s[idlerLoss] > maxIdlerLoss:
		return "the machine was busy"
	case s[stolen] > maxStolen:
		return "the hypervisor withheld the CPU; try -awake"
	case loaded && math.Abs(sent-100) > maxDrift:
		return "the load fell behind"
	case f == callCost && s[relayBusy] > maxBusy:
		return "a contender was overloaded; try a lower -rate"
	case f == packetCost && s[lost] > maxLost:
		return "a relay lost packets; try fewer -calls"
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
		values, verdict := r.judge(t)
		subject := t.of
		if t.against != "" {
			subject += " / " + t.against
		}
		fmt.Fprintf(w, "Target: %s: %s is %v, limit %s: %s\n", t.figure, subject, values, number(t.limit), verdict)
	}
}

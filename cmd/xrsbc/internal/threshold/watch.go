package threshold

import "github.com/xrsbc/xrsbc/store/record"

// goodToClear readings in a row clear an alarm, so that a call on the edge of a
// threshold does not raise one again and again.
const goodToClear = 2

// path is one direction of a leg. A round trip has no direction.
type path struct {
	leg record.Role
	way record.Direction
}

// reading is one metric's value over the latest interval.
type reading struct {
	path
	metric    Metric
	unit      string
	value     *float64
	threshold float64
	crossed   bool
}

type alarmKey struct {
	path
	metric Metric
}

type alarm struct {
	raised Event
	good   int
}

// watch is what is remembered of one call between checks.
type watch struct {
	judged map[path]counts
	alarms map[alarmKey]*alarm
}

// judge returns what has changed. An alarm with no new reading stays as it is.
func (w *watch) judge(call *record.Call, limits map[string]Limits) (events []Event) {
	for _, leg := range call.Legs {
		for _, r := range w.read(call, leg, limits[leg.Trunk]) {
			e := Event{
				Node: call.Node, ID: call.ID, CallID: call.CallID, Trunk: leg.Trunk, Leg: leg.Role,
				Metric: r.metric, Value: r.value, Threshold: r.threshold, Unit: r.unit,
			}
			if r.way != "" {
				e.Direction = &r.way
			}
			if e.State = w.advance(r, e); e.State != "" {
				events = append(events, e)
			}
		}
	}
	return events
}

// advance returns an alarm's new state, or "" if a reading does not change it.
func (w *watch) advance(r reading, e Event) State {
	key := alarmKey{r.path, r.metric}
	switch a := w.alarms[key]; {
	case a == nil && r.crossed:
		w.alarms[key] = &alarm{raised: e}
		return Raised
	case a == nil:
	case r.crossed:
		a.good = 0
	default:
		if a.good++; a.good == goodToClear {
			delete(w.alarms, key)
			return Cleared
		}
	}
	return ""
}

func (w *watch) end() (events []Event) {
	for _, a := range w.alarms {
		e := a.raised
		e.State, e.Value = Ended, nil
		events = append(events, e)
	}
	return events
}
